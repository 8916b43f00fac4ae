"""Reading and writing, one module or folder a format. Units are converted here and nowhere else."""
