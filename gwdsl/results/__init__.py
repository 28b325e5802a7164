"""A finished run: its samples, its summary and its file."""
