"""One file for each result of the paper, named for it."""
