"""The public functions. Only here do the layers meet."""
