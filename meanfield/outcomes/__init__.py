"""What is reported of a path: its summary, its derived columns, and their labels and units."""
