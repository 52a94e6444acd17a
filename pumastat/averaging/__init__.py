"""Candidate models, strategies, their weights, and the limit law. Arrays in, arrays out."""
