"""Data drawn from a model, and simulation-based calibration (the P-P test)."""
