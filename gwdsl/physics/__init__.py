"""Standard names, cosmology, detectors and waveforms."""
