"""The machinery behind one live test: its run, its input, its history and its file."""
