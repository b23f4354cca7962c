"""Whether the winner is really better than the defaults, why, and how to say it."""
