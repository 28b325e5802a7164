"""Importance reweighting of a result to another model."""
