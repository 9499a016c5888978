"""When to stop: the likelihood ratio with a threshold, the mixture rule and the betting rule."""
