"""The detectors' data and noise, the signal, and the Whittle likelihood."""
