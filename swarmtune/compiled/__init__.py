"""What every Numba kernel is built from: compilation, vector lanes, random numbers and elementary functions."""
