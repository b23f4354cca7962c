"""Runnable studies and benchmarks. Each writes its table to studies/results/."""
