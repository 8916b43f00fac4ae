"""Synchro's Universal Traffic Data Format, version 8."""
