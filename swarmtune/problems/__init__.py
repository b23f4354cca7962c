"""Test functions, their transforms, and the suites of the papers."""
