"""Optimizers for several objectives, compared by hypervolume."""
