"""Hierarchical population inference: recycled posterior samples, selection effects and rates."""
