"""Any layer of road lines, read through a mapping of its columns."""
