"""One column of any frame → clean values."""
