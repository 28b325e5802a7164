"""Compiles populations, posterior samples, selection effects and the hierarchical likelihood."""
