from ._engines.dask import DaskEngine as DaskEngine
from ._engines.spark import SparkEngine as SparkEngine
