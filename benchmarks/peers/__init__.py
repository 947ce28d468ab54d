"""Beside other libraries."""
