"""Step 4 of reading: a sample of the points is checked for signs that the table was misread."""
