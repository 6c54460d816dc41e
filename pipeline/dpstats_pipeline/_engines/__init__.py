"""The cluster engines, Dask and Spark, with the scratch storage that their workers share."""
