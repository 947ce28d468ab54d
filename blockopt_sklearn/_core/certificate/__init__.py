"""The evidence on a point: dual points, the gap and the KKT violations."""
