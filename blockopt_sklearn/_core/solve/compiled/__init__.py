"""Paths and small fits, whose Newton steps and tests run in a compiled loop."""
