"""Beside the optimum, or beside ourselves."""
