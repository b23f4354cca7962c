"""Variables, the spaces that they make, conditions on them, and their counterparts in Optuna."""
