"""Step 2 of reading: the first rows of a table show its header, its layout and the roles of its columns."""
