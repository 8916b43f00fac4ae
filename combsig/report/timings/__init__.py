"""Timing sheets: what an engineer sets a controller from, as tables for the workbook and as a PDF."""
