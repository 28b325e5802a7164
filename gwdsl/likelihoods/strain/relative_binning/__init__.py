"""Relative binning (heterodyning): inner products from a waveform at a few frequencies."""
