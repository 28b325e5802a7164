"""The Whittle likelihood of detector strain."""
