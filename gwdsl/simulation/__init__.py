"""Data drawn from a model, and the calibration of inference on such data."""
