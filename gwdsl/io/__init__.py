"""File readers, one format to a module."""
