"""One module for each command, which takes its name.

Its docstring is its help. It has `arguments(parser)`, and `main(options)`, which may return an exit
status. Every one is imported at start-up, so each imports what is heavy only when it runs.
"""
