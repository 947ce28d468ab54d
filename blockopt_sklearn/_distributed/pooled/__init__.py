"""The default solver on Dask: Newton steps on sums that are pooled over partitions."""
