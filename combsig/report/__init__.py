"""What people read of a result: its pages, pictures and workbook, and the folder that holds them."""
