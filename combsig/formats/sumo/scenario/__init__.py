"""A whole scenario for SUMO: one that is built from any model, or the one that a model was imported from."""
