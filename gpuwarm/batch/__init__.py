"""Many studies at once: sweep plans, their Parquet store, and Dask clusters."""
