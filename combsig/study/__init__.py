"""Scenarios, comparisons, skims and select-link analysis."""
