"""Strain, noise spectra and calibration envelopes."""
