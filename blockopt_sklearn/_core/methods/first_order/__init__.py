"""What the papers' methods share: blocks, draws of rows, pacing and back-off."""
