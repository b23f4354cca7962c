"""`auto` against other optimizers, at the budgets that a simulator allows."""
