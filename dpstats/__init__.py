"""Watch, test and audit sensitive data, and publish only differentially private answers with a known
false-alarm rate.

- To watch a table night after night for one ε, use `Watch`. After an alarm, `explain` shows the column.
- To test a table, use `drift_test`, `rules_test` or `compare`.
- To test a hypothesis about distributions, use `mmd_test`, `hsic_test`, `groups_test` or `ipm_test`. For a
  statistic of your own, use `permutation_test` or `privatize`.
- To audit a synthetic table, use `memorization_test` or `inference_test`. To audit a privacy claim, use
  `audit_function`, `audit_mechanism` or `audit_membership`.
- To plan a study without data, use `power`, `required_rows` or `required_epsilon`.

Column names and all options are public, so never choose an option by looking at the data. `dpstats_pipeline`
runs the tests on Dask or Spark, and `dpstats_jobs` charges them to a budget.

Examples
--------
>>> import numpy as np
>>> import dpstats
>>> x, y = np.random.default_rng(0).normal(size=(2, 1000))
>>> dpstats.mmd_test(x, y + 1, epsilon=1, scale=1).summary
'The samples differ.'
"""

import lazy_loader as _lazy

__version__ = "0.3.0"
__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
