"""The one way from both samples to their moments: the steps, and then the family."""
