"""A quick hash of many integers at once, the same in every process."""

import numpy as np


def mixed(values: np.ndarray) -> np.ndarray:
    """A one-to-one scramble of unsigned 64-bit integers, with the constants of SplitMix64."""
    values = (values ^ (values >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    values = (values ^ (values >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return values ^ (values >> np.uint64(31))
