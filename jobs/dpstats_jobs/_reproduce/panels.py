"""Every experiment, as panels of points. Where the paper's text gives no grid, the grid is ours."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from dpstats.extension import TESTS

REGIMES = ("high", "mid", "low")
_EPSILON: dict[str, Callable[[int], float]] = {
    "high": lambda n: 10 / math.sqrt(n),
    "mid": lambda n: 1.0,
    "low": lambda n: math.sqrt(n) / 10,
}
_COMPARED = ("dp", "dpstats", "naive", "u_statistic", "tot", "sarrm", "tot_sarrm")
_THOUSANDS = (1000, 2000, 3000, 4000, 5000)
_FEW_DIMENSIONS, _MANY_DIMENSIONS = (1, 3, 5, 7, 9), (1, 50, 100, 150, 200)
_CORRUPTIONS = (0.0, 0.2, 0.4, 0.6, 0.8, 1.0)


@dataclass(frozen=True)
class Point:
    source: str  # "uniform", "images" or "parkinsons".
    test: str
    n: int
    m: int
    d: int  # 0: as many columns as the source has.
    signal: float  # The perturbation's amplitude, or the corruption.
    epsilon: float

    @property
    def is_hsic(self) -> bool:
        return TESTS[self.test].arrangement == "pairs"


@dataclass(frozen=True)
class Panel:
    name: str  # Panels that differ only in their last word share a figure.
    varied: str  # A field of `Point`.
    points: tuple[Point, ...]
    methods: tuple[str, ...]

    @property
    def is_level(self) -> bool:
        return not any(point.signal for point in self.points)


def all_panels() -> dict[str, Panel]:
    panels = [*_uniform("mmd"), *_uniform("hsic"), *_images(), *_parkinsons()]
    return {panel.name: panel for panel in panels}


def quick_panels() -> dict[str, Panel]:
    """Three points each of a few panels at the paper's sizes, and of one with few images."""
    known = all_panels()
    names = ["mmd_power_vary_privacy_high", "hsic_power_vary_privacy_mid", "mmd_power_vary_n_low"]
    names += ["mmd_level_vary_n", "mmd_renyi_vary_privacy", "parkinsons_power_vary_corruption_mid"]
    few = Point("images", "mmd", 40, 40, 0, 0.0, 5.0)
    images = replace(_panel("images_quick", few, "signal", (0.0, 0.5, 1.0)), methods=("dp",))
    return {name: replace(known[name], points=known[name].points[::2]) for name in names} | {
        images.name: images
    }


def _panel(
    name: str, base: Point, varied: str, grid: Iterable[Any], epsilon: Callable[[int], float] | None = None
) -> Panel:
    points = [replace(base, **{varied: value}) for value in grid]
    if varied == "n":
        points = [replace(point, m=point.n) for point in points]
    if epsilon is not None:
        points = [replace(point, epsilon=epsilon(point.n)) for point in points]
    # As in the paper, TCS-ME is left out of the real data's power and of unequal sizes.
    with_me = not base.is_hsic and varied != "m" and (base.source == "uniform" or "_level_" in name)
    rounded = tuple(replace(point, epsilon=float(f"{point.epsilon:.6g}")) for point in points)
    return Panel(name, varied, rounded, (*_COMPARED, "tcs_me") if with_me else _COMPARED)


def _six(first: float, last: float) -> list[float]:
    return [first + (last - first) * step / 5 for step in range(6)]


def _privacy(prefix: str, base: Point, signals: tuple[float, ...]) -> Iterator[Panel]:
    root = math.sqrt(base.n)
    ends = (1 / base.n, 10 / root, 1, root)
    for index, (regime, signal) in enumerate(zip(REGIMES, signals, strict=True)):
        grid = _six(*ends[index : index + 2])
        yield _panel(f"{prefix}_power_vary_privacy_{regime}", replace(base, signal=signal), "epsilon", grid)
    yield _panel(f"{prefix}_level_vary_privacy", base, "epsilon", _six(1 / root, root))


def _regimes(
    name: str, base: Point, varied: str, grid: tuple[float, ...], signals: tuple[float, ...] = (0, 0, 0)
) -> Iterator[Panel]:
    for regime, signal in zip(REGIMES, signals, strict=True):
        yield _panel(f"{name}_{regime}", replace(base, signal=float(signal)), varied, grid, _EPSILON[regime])


def _uniform(test: str) -> Iterator[Panel]:
    base = Point("uniform", test, 3000, 3000, 1, 0.0, 1.0)
    mmd = not base.is_hsic
    power, level = f"{test}_power_vary", f"{test}_level_vary"
    yield from _privacy(test, base, (0.2, 0.15, 0.1) if mmd else (0.4, 0.2, 0.15))
    yield from _regimes(f"{power}_n", base, "n", _THOUSANDS, (0.1, 0.1, 0.1) if mmd else (0.4, 0.2, 0.1))
    yield from _regimes(
        f"{power}_d", base, "d", _FEW_DIMENSIONS, (0.2, 0.2, 0.2) if mmd else (0.4, 0.35, 0.3)
    )
    yield from _regimes(f"{power}_amplitude", base, "signal", (0.0, 0.05, 0.1, 0.2, 0.4, 0.8))
    yield _panel(f"{level}_n", replace(base, d=100 if mmd else 1), "n", _THOUSANDS, _EPSILON["high"])
    yield _panel(f"{level}_d", base, "d", _MANY_DIMENSIONS, _EPSILON["low"])

    strong, lax = replace(base, n=5000, m=5000, signal=1.0), _EPSILON["low"] if mmd else math.sqrt
    varied = replace(base, signal=1.0) if mmd else strong
    yield _panel(f"{power}_privacy_appendix", varied, "epsilon", _six(1, math.sqrt(varied.n)))
    yield _panel(f"{power}_n_appendix", strong, "n", _THOUSANDS, lax)
    yield _panel(f"{power}_d_appendix", strong, "d", (1, 10, 20, 50, 100), lax)
    if mmd:
        yield from _regimes(
            f"{power}_m", replace(base, n=2500), "m", (500, 1500, 2500, 3500, 5000), (0.1,) * 3
        )
    small = replace(base, n=1000, m=1000, signal=0.3 if mmd else 0.5)
    renyi = _panel(f"{test}_renyi_vary_privacy", small, "epsilon", (0.01, 0.03, 0.1, 0.3, 1.0, 3.0))
    yield replace(renyi, methods=("dp_delta", "renyi", "renyi_converted"))


def _images() -> Iterator[Panel]:
    base, sizes = Point("images", "mmd", 500, 500, 0, 0.0, 1.0), (100, 200, 300, 400, 500)
    yield from _privacy("images", base, (1.0, 0.6, 0.5))
    yield from _regimes("images_power_vary_n", base, "n", sizes, (0.7, 0.5, 0.4))
    yield from _regimes("images_power_vary_corruption", base, "signal", _CORRUPTIONS)
    yield from _regimes("images_power_vary_m", base, "m", (100, 300, 500, 750, 1000), (0.7, 0.5, 0.45))
    yield _panel("images_level_vary_n", base, "n", sizes, _EPSILON["high"])


def _parkinsons() -> Iterator[Panel]:
    base, sizes = Point("parkinsons", "mmd", 2000, 2000, 0, 0.0, 1.0), (400, 800, 1200, 1600, 2000)
    yield from _privacy("parkinsons", base, (1.0, 0.6, 0.65))
    yield from _regimes("parkinsons_power_vary_n", base, "n", sizes, (1.0, 0.7, 0.7))
    for regime, n in zip(REGIMES, (1500, 1000, 1000), strict=True):
        name = f"parkinsons_power_vary_corruption_{regime}"
        yield _panel(name, replace(base, n=n, m=n), "signal", _CORRUPTIONS, _EPSILON[regime])
    unequal = (200, 600, 1000, 1500, 2000)
    yield from _regimes("parkinsons_power_vary_m", replace(base, n=1000), "m", unequal, (0.65,) * 3)
    yield _panel("parkinsons_level_vary_n", base, "n", sizes, _EPSILON["high"])
