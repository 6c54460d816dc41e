"""What a metric's test will take, from shapes alone."""

from dpstats._cost import Cost, shuffle_cost
from dpstats._data.pairing import Pair
from dpstats._execution.engine import Resources
from dpstats._ipm.means import MeanDifference
from dpstats._ipm.procedure import check_metric
from dpstats._ipm.relabelling import binning_of
from dpstats._options import Options
from dpstats._schemes.uniform import BATCH, batches

# Rough seconds on one core.
_SORT = 300e-9  # One record.
_STEP = 1e-9  # One record or bin, under one permutation.
_DRAW = 30e-9  # One random position.


def estimate_metric(pair: Pair, options: Options, resources: Resources) -> tuple[Cost, float]:
    """The cost and the sensitivity, or the test's own error if the metric cannot take these columns."""
    metric, x, y = check_metric(pair, options), pair.x.rows, pair.y.rows
    binning = binning_of(x.count, y.count, options.permutations == "uniform")
    tasks, records = batches(options.level.permutations()), x.count + y.count
    cost = shuffle_cost(x, resources) + shuffle_cost(y, resources)
    if isinstance(metric, MeanDifference):
        steps = binning.groups * x.width
        cost += Cost(1, 1, records * x.width * _STEP, 8 * records * x.width, scratch_bytes=8 * steps)
    else:
        steps, held = records, 2 * records * (16 * x.width + 32)
        cost += Cost(1, 1, records * _SORT, 16 * records * tasks, 0, 16 * records, held)
    seconds = tasks * BATCH * (binning.groups * _DRAW + steps * _STEP)
    cost += Cost(tasks, 1, seconds, task_bytes=2 * binning.groups * (BATCH + 32))
    return cost, float(metric.sensitivity(binning).delta[0])
