"""The labeled sample with its predictors, weights and clusters; the reader of all other rows."""
