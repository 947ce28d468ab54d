"""The one penalty: its record, its proximal step and its conjugate."""
