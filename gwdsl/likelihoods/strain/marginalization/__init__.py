"""Marginalization over time, phase, distance, redshift and the other extrinsic parameters."""
