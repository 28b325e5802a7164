"""Populations, posterior samples, selection effects and the catalogue's likelihood."""
