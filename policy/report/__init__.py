"""What a test has found, as text and as a page."""
