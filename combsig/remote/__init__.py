"""Carrying a task of `workers.py` to another process, on this machine or on a Dask cluster, and its answer back."""
