"""Pages and workbooks, and the folders that hold them with their pictures."""
