"""HTML pages that stand alone: a run's report, and the parts that other pages are built from."""
