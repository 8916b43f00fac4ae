"""Maps and the report. They read result tables and never solve."""
