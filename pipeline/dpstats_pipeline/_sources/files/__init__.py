"""Binary files: Parquet, workbooks, NumPy and Zarr."""
