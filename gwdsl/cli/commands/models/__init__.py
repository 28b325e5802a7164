"""Commands that write or inspect a model."""
