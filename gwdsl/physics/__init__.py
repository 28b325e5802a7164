"""Standard names, cosmology, detectors and waveforms. Only this package imports LAL."""
