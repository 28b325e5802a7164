"""Samplers behind one interface. They work on the unit cube, and contain no physics."""
