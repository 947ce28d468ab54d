"""Rows that live in partitions, and AccFedDR, which solves on them."""
