"""One pass over the observations, after which a dictionary fit no longer depends on their number."""
