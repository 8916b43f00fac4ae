"""Delay, capacity and green-time formulas: numbers in, numbers out."""
