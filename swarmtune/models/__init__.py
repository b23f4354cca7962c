"""Models of an objective, fitted to results. They know nothing of searches."""
