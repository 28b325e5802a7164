"""The likelihood's graph, at the level of the model's own names."""
