"""Checking and lowering: from the syntax tree to the graph."""
