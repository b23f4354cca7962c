"""Sizing an active filter with ngspice."""
