"""Errors, arrays, threads, compiling and atomic writing."""
