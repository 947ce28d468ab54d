"""What scikit-learn expects: its bases, its own arguments, and export to it."""
