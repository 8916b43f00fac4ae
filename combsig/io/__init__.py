"""combsig's own files: model and results folders, and the tables, layers and matrices in them."""
