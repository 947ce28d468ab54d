"""Standard errors: classical ones, and those of the debiased lasso."""
