"""The model as flat arrays, and shortest paths through it."""
