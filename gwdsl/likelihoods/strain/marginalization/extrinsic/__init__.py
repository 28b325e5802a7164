"""Extrinsic marginalization by Monte Carlo: sky position, orientation and calibration."""
