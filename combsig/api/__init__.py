"""The public functions, which join reading, solving and writing."""
