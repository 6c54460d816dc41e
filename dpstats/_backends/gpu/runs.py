"""How long sums are cut into runs, one for each thread. The rounding bounds count the same cuts."""

import numpy as np

RUN = 256  # A group has at most this many runs, of at least this many terms.


def run_length(largest: int) -> int:
    return max(RUN, -(-largest // RUN))


def longest_chain(largest: int) -> int:
    """The most additions that a term goes through, in the sum of a group of at most `largest`."""
    return min(largest, run_length(largest) + RUN)


def cut(groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For sorted group numbers from 0: the edges of the runs, and those of the groups among the runs."""
    sizes = np.bincount(groups)
    step = run_length(int(sizes.max()))
    counts = -(-sizes // step)
    of_groups = np.append(0, np.cumsum(counts))
    within = np.arange(of_groups[-1]) - np.repeat(of_groups[:-1], counts)
    return np.append(np.repeat(np.cumsum(sizes) - sizes, counts) + step * within, len(groups)), of_groups
