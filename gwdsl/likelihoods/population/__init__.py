"""Populations: recycled posterior samples, selection effects and the rate."""
