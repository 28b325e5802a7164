"""Selection effects: the fraction of a population that is detected."""
