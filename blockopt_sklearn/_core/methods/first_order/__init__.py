"""What the papers' methods share: blocks, draws of rows, restarts and back-off."""
