"""Optimizing an outside simulator, with every result kept in a folder."""
