"""The likelihood of a ringdown, in the time domain."""
