"""The annealing, its baselines, and the result tables."""
