"""The drift test's gaps by their definition, and a check on counts of false alarms."""

from datetime import date, timedelta

import numpy as np
from scipy import stats

from dpstats._summaries.grid import keys_of

SETS = np.arange(2**16)[:, None] >> np.arange(16) & 1


def gaps(x, y, categorical, segments=()):
    """As `fields`, for coded rows. The last column gives the segments."""
    found = np.zeros((8, len(categorical), 1 + len(segments)), np.int64)
    parts = [(x, y), *((x[x[:, -1] == code], y[y[:, -1] == code]) for code in segments)]
    for at, (of_x, of_y) in enumerate(parts):
        for column, is_category in enumerate(categorical):
            a, b = of_x[:, column], of_y[:, column]
            event, values = np.equal if is_category else np.less_equal, np.unique(np.append(a, b))
            in_a, in_b = (event(one[:, None], values[~np.isnan(values)]).sum(axis=0) for one in (a, b))
            n, m, n_present, m_present = len(a), len(b), (~np.isnan(a)).sum(), (~np.isnan(b)).sum()
            every = np.append(in_a * m - in_b * n, (n - n_present) * m - (m - m_present) * n)
            leads = np.append(in_a * m_present - in_b * n_present, 0)
            of_sets = largest_of_sets(a, b) if is_category else 0
            among = largest_of_sets(a[~np.isnan(a)], b[~np.isnan(b)]) if is_category else 0
            up, down = max(leads.max(), among), max(-leads.min(), among)
            found[:, column, at] = n, m, np.abs(every).max(), n_present, m_present, up, down, of_sets
    return found


def largest_of_sets(a, b):
    """Over all 2¹⁶ sets of buckets. Missing cells fall in the first, as their key says."""
    in_a, in_b = (np.bincount(keys_of(one, "category") % 16, minlength=16) for one in (a, b))
    return (SETS @ (in_a * len(b) - in_b * len(a))).max()


def fields(found):
    """Measured gaps, with the shape (8, columns, segments)."""
    sizes = np.broadcast_to(found.sizes[:, None], found.present.shape)
    return np.array([*sizes, found.largest, *found.present, *found.among_present, found.of_sets])


def keeps_level(rejections, alpha):
    """A test of that level fails this with a chance below 1e-8, and there are fewer than 100 uses."""
    return stats.binom.sf(sum(rejections) - 1, len(rejections), alpha) > 1e-8


def dates(start, stop):
    return tuple(date(2026, 1, 1) + timedelta(day) for day in range(start, stop))
