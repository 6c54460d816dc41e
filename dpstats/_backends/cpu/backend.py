"""The back end of every machine."""

import numpy as np

from dpstats._backends.backend import AddFeatures, Backend, Points, Profile
from dpstats._backends.cpu import loops, tiles
from dpstats._backends.cpu.arrays import aligned_zeros
from dpstats._backends.cpu.compiled import read_only
from dpstats._backends.cpu.features import Waves
from dpstats._backends.cpu.lanes import BUSY_BYTES

SLOWDOWN = 256 / BUSY_BYTES  # Vector arithmetic takes twice as long without AVX-512.


class CPU(Backend):
    def entry_error(self, profile: Profile) -> float:
        return tiles.entry_error(profile)

    def tile(self, profile: Profile, left: Points, right: Points) -> np.ndarray:
        out = np.empty((len(profile.rates), len(left), -(-len(right) // loops.PANEL), loops.PANEL))
        loops.fill_panels(*tiles.operands(profile, left, right), 0, False, out)
        return out.reshape(len(out), len(left), -1)[:, :, : len(right)]

    def group_sums(
        self, profile: Profile, left: Points, right: Points, of_left: np.ndarray, of_right: np.ndarray
    ) -> np.ndarray:
        out = np.zeros((len(profile.rates), of_left[-1] + 1, of_right[-1] + 1))
        groups = read_only(of_left), read_only(of_right)
        weights = read_only(left.weights), read_only(right.weights)
        spare = aligned_zeros((len(out), loops.WIDE_PANEL))
        loops.add_groups(*tiles.operands(profile, left, right), groups, weights, left is right, spare, out)
        return out + out.transpose(0, 2, 1) if left is right else out

    def features(self, frequencies: np.ndarray, multipliers: np.ndarray, reach: np.ndarray) -> AddFeatures:
        return Waves(frequencies, multipliers, reach).add
