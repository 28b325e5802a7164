"""Distributions times weights, and their normalizations."""
