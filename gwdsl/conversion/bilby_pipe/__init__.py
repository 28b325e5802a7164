"""A bilby_pipe analysis as a model."""
