"""Fully connected networks, trained one layer at a time with VR-CCD."""
