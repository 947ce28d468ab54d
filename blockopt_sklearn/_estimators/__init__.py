"""The public linear estimators, one file for each family."""
