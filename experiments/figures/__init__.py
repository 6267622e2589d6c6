"""One module a figure, drawn from tables and raw files, never by refitting."""
