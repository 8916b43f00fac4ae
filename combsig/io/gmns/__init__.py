"""The General Modeling Network Specification. Columns that begin `opt_` hold what it has no place for."""
