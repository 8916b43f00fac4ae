"""The tables of a model and of its results, their columns, and the checks that name every fault."""
