"""The convex pieces that hypotheses are made of."""
