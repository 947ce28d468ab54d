"""Rows that live in partitions, and the two solvers that work on them."""
