"""The reproduction of arXiv:2501.08265, and the studies beyond it. See docs/reproduction.md."""
