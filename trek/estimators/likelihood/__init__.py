"""The default fit. docs/method.md states the model, the objective and the steps."""
