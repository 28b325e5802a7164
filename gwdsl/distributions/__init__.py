"""Probability distributions, each defined once as graph nodes that every back end evaluates."""
