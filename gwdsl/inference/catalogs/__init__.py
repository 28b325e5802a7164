"""Runs that are saved: one model, each row of a table, or a population and its events."""
