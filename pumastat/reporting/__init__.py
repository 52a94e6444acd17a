"""Labelled numbers → summaries, tables, figures and other packages' formats."""
