"""The fitted model, and all that follows from it: components, scores, predictions and saved files."""
