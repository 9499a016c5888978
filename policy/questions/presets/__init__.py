"""Questions that people often ask. Each file builds one, and nothing else knows their names."""
