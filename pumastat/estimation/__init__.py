"""The labeled fit, sums, moments, scores and the full model. Arrays in, arrays out."""
