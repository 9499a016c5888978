"""The experiment file: controls, their families, the question, and the error level."""
