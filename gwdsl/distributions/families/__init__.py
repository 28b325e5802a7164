"""The standard families of distributions."""
