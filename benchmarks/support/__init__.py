"""Data, problems, timing and exact optima, for the benchmarks and the tests."""
