"""Step 1 of reading: the bytes of a file become a table of cells."""
