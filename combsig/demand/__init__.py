"""Trips: zones, a synthetic matrix, and fitting a matrix to counts."""
