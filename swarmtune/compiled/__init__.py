"""What every Numba kernel is built from: compilation, random numbers and trigonometry."""
