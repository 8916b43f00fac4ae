"""The steps of a study: scenarios, comparisons, counts, demand and signal optimisation."""
