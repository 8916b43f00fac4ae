"""Scenarios: a short list of changes to a base model."""
