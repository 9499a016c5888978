"""Convex sets of states, held as arrays. They know nothing of answers or of alpha.

The *loss* of a constraint is the log-likelihood that the data lose by staying inside it. Results
have the runs on their last axis, where NumPy adds up a few controls many times faster.
"""
