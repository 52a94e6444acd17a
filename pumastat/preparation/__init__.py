"""Each kind of model's way from the two samples to one least-squares problem."""
