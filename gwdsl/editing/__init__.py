"""Help while a model is written: what an editor asks, and the server that answers it."""
