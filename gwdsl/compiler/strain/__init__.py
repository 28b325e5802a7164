"""Strain data, signals and their Gaussian-noise likelihood."""
