"""Finding candidates: a grid, or batches from an Optuna sampler."""
