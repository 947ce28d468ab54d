"""The scikit-learn estimators: validation, encoding and fitted attributes."""
