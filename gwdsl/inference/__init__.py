"""From a checked model to numbers: evaluating it, sampling it, and checking the samples."""
