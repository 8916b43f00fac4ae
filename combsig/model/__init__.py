"""The tables of a model, their columns, and the checks that name every fault."""
