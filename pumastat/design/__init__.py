"""From a formula and frames to numeric blocks."""
