"""Algorithms or tuned configurations, by problems, by seeds."""
