"""What solving and studying give back, as plain tables."""
