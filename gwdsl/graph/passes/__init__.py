"""Rewriting graphs, and what can be proved about them."""
