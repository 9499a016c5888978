"""When to stop: thresholds for the likelihood ratio, and the mixture rule."""
