"""Where the data lives and the work runs. Pass an engine to any test as `engine=`."""

from typing import TYPE_CHECKING

from dpstats.extension import lazy_exports

__all__ = ["DaskEngine", "SparkEngine"]

if TYPE_CHECKING:
    from dpstats_pipeline._engines.dask import DaskEngine
    from dpstats_pipeline._engines.spark import SparkEngine
else:
    __getattr__ = lazy_exports(__name__, {"_engines.dask": ["DaskEngine"], "_engines.spark": ["SparkEngine"]})
