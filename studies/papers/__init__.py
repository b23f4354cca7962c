"""The papers' experiments at full size, beside their published values."""
