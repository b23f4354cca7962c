"""`auto` and its peers at 20 to 100 evaluations. compare.py says how to run it."""
