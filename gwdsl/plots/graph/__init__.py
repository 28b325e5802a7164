"""Diagrams of directed graphs."""
