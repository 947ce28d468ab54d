"""The inner loops of the papers' methods, one module for each."""
