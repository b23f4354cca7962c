"""The compiled swarms as a strategy."""
