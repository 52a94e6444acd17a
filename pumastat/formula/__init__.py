"""Text → terms → design columns."""
