"""What chooses the weights. Each criterion returns them, and its value there."""
