"""Monte Carlo marginalization over sky position, orientation and calibration."""
