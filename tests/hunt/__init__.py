"""A hunt for wrong answers, tracebacks and hangs. `python -m tests.hunt --help` says how."""
