"""`auto`: local search, CMA-ES, a swarm and mutations, which share their results and compete for the budget."""
