"""One module for each command, named after it.

Its docstring is its help. It has `arguments(parser)`, and `main(options)`, which may return an exit
status. Every one is imported at start-up, so each defers its heavy imports until it runs.
"""
