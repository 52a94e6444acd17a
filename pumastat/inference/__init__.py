"""Covariances, the limit law and diagnostics. Arrays in, arrays out."""
