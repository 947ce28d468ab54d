"""Least squares under a ridge or none, for many targets and alphas at once."""
