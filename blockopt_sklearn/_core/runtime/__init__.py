"""Compiling and caching kernels; vector arithmetic, threads and memory."""
