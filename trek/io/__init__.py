"""Reading users' files into `Curves`. See docs/files.md for the rules."""
