"""Simulation-based calibration, the P-P test."""
