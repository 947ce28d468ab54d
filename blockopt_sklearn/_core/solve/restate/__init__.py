"""Equivalent forms of a problem, which are solved sooner or more exactly."""
