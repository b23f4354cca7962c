"""What gets tuned: a function, built-in algorithms or an outside program."""
