"""From a sampler's chain to a result."""
