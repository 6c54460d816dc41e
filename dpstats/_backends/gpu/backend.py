"""The back end of an NVIDIA GPU. Its bounds need neither a card nor numba-cuda, so neither does a plan."""

from collections.abc import Sequence
from functools import partial
from types import ModuleType

import numpy as np

from dpstats._backends.backend import Accelerator, AddFeatures, Block, Points, Profile
from dpstats._backends.gpu import card
from dpstats._backends.gpu.runs import longest_chain
from dpstats._privacy.sensitivity import ROUNDOFF
from dpstats.errors import OptionError


class GPU(Accelerator):
    def fault(self) -> str | None:
        try:
            card.launches()
        except OptionError as error:
            return str(error)
        return None

    def entry_error(self, profile: Profile) -> float:
        # A relative error r in t moves the kernel by under r/2. The profile itself errs by 8 roundoffs.
        return ((profile.dimension + profile.categories + 6) / 2 + 8) * ROUNDOFF

    def group_additions(self, largest: int) -> int:
        return 2 * longest_chain(largest)

    def spectrum_additions(self, columns: int) -> int:
        # Within a band, over the bands and over the lanes; two columns make one complex term.
        return columns // 2 + 2

    def tile(self, profile: Profile, left: Points, right: Points) -> np.ndarray:
        return self._launches.tile(profile, left, right)

    def group_sums(
        self, profile: Profile, left: Points, right: Points, of_left: np.ndarray, of_right: np.ndarray
    ) -> np.ndarray:
        return self._launches.group_sums(profile, left, right, of_left, of_right)

    def spectrum(self, profiles: Sequence[Profile], down: Block, across: Block) -> np.ndarray:
        return self._launches.spectrum(profiles, down, across)

    def features(self, frequencies: np.ndarray, multipliers: np.ndarray, reach: np.ndarray) -> AddFeatures:
        return partial(self._launches.add_features, frequencies, multipliers, reach)

    @property
    def _launches(self) -> ModuleType:
        """A worker that joins in mid-test is checked here."""
        if fault := self.fault():
            raise OptionError(f"A worker cannot use its GPU: {fault}.")
        return card.launches()
