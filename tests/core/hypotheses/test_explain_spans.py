"""The spans among which a quantile is chosen, given the median."""

import numpy as np
import pytest

from dpstats._privacy.explanation import _KEYS, _OCTAVE, _ONE, _beside

END = _KEYS - _OCTAVE


@pytest.mark.parametrize("median", [0, 1, -1, _ONE, -_ONE, END - 1, 1 - END])
def test_spans_reach_from_the_median_to_each_end_without_overlap(median):
    for above, ends in ((True, (median, END)), (False, (1 - END, median + 1))):
        edges, log_prior = _beside(median, above)
        assert (edges[0], edges[-1]) == ends and (np.diff(edges) > 0).all()
        assert len(log_prior) == len(edges) - 1 and np.isfinite(log_prior).all()
