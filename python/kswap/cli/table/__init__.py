"""A table in memory: its columns, and the text, numbers, vectors and geometry in their cells."""
