"""Step 3 of reading: cells become ids, times, values and covariates."""
