"""Gross errors: how they are told from a heavy tail, and the fit without them. See docs/outliers.md."""
