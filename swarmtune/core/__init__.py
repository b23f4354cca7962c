"""Ask/tell bookkeeping, once for all algorithms: ids, budget, failures, stops and checkpoints."""
