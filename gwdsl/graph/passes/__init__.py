"""Rewriting and static analysis of graphs."""
