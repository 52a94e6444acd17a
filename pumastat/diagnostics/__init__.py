"""Balance, cautions and planning. Arrays in, arrays out."""
