"""Labels on the numbers: results, summaries, figures and tables."""
