"""The law of a statistic T = ‖μ + G‖, where G is the Gaussian sampling error in feature space."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammainccinv, ndtr

from dpstats._kernels.moments import Spectrum

_SCORES = np.linspace(-6.5, 6.5, 131)
_TINY = 1e-100


@dataclass(frozen=True)
class Law:
    """Of J statistics, one for each bandwidth."""

    spectrum: Spectrum
    sampling: float  # G has covariance `sampling` times Σ.
    signal: np.ndarray  # ‖μ‖².
    alignment: np.ndarray  # (J, J): μⱼᵀΣⱼₖμₖ / ‖μⱼ‖‖μₖ‖, the variance of a record along the signal.

    def at(self, scores: np.ndarray, kept: float = 1.0, kept_variance: float = 0.0) -> np.ndarray:
        """The quantiles of each T at normal `scores`, (J, any), from a gamma law with T²'s three cumulants.

        A permutation keeps a random multiple of μ, with the mean `kept` and the variance `kept_variance`.
        """
        c, spectrum = self.sampling, self.spectrum
        before, centre = c * self.alignment.diagonal(), kept**2 * self.signal
        after = before + kept_variance * self.signal
        mean = c * spectrum.first + after - before + centre
        variance = 2 * (c**2 * spectrum.second.diagonal() + after**2 - before**2 + 2 * after * centre)
        third = 8 * (c**3 * spectrum.third + after**3 - before**3 + 3 * after**2 * centre)
        deviation = np.sqrt(np.maximum(variance, _TINY))
        # No sum of squared normals is more skewed than a single one.
        shapes = 4 / np.clip(third / deviation**3, 0.01, 8**0.5) ** 2
        standard = [
            (np.interp(row, _SCORES, gammainccinv(shape, ndtr(-_SCORES))) - shape) / np.sqrt(shape)
            for row, shape in zip(np.broadcast_to(scores, (len(mean), scores.shape[-1])), shapes, strict=True)
        ]
        return np.sqrt(np.maximum(mean[:, None] + deviation[:, None] * np.array(standard), 0))

    @property
    def correlation(self) -> np.ndarray:
        """Between the observed T² of different bandwidths."""
        linear = np.sqrt(np.outer(self.signal, self.signal)) * self.alignment
        covariance = self.sampling * self.spectrum.second + 2 * linear
        deviation = np.sqrt(np.maximum(covariance.diagonal(), _TINY))
        correlation = np.clip(covariance / np.outer(deviation, deviation), -1, 1)
        np.fill_diagonal(correlation, 1)
        return correlation
