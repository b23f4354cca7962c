"""What searches: the protocol, the compiled swarms, `auto`, and the wrappers for `unique` and `noisy`."""
