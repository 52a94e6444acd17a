"""The estimator. Arrays in, arrays out."""
