"""Likelihood terms: each supplies graph nodes, its marginalizations and their reconstruction."""
