"""Running candidates on shared instances and seeds, and dropping those that a test rules out."""
