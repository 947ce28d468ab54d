"""Rows that stay in partitions, and the sums over them that both solvers ask for."""
