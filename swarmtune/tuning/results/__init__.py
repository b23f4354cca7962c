"""A study as it is read back from its store."""
