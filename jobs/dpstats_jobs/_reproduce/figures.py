"""The results as figures: a file for each experiment, with a plot for each of its privacy regimes."""

from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special

from dpstats_jobs._reproduce.methods import ALPHA, METHODS
from dpstats_jobs._reproduce.panels import REGIMES, Panel
from dpstats_jobs._reproduce.published import Published, published_tally
from dpstats_jobs._reproduce.tallies import Cell, Tallies, fullest

_LAST_WORDS = (*REGIMES, "appendix")
_TITLES = {regime: f"{regime} privacy" for regime in REGIMES} | {"appendix": "strong signal"}


def draw_figures(
    folder: Path, panels: Mapping[str, Panel], tallies: Tallies, published: Published
) -> list[Path]:
    experiments: dict[str, dict[str, Tallies]] = defaultdict(lambda: defaultdict(dict))
    for cell, tally in fullest(tallies).items():
        if cell.panel in panels:
            stem, _, last = cell.panel.rpartition("_")
            experiments[stem if last in _LAST_WORDS else cell.panel][cell.panel][cell] = tally
    files = []
    for experiment, found in sorted(experiments.items()):
        names = sorted(
            found,
            key=lambda name: (
                [f"{experiment}_{word}" for word in _LAST_WORDS].index(name) if name != experiment else 0
            ),
        )
        figure = Figure(figsize=(1.5 + 3 * len(names), 3.1), layout="constrained")
        plots = figure.subplots(1, len(names), sharey=True, squeeze=False)[0]
        for axes, name in zip(plots, names, strict=True):
            _plot(axes, panels[name], found[name], published)
        plots[0].set_ylabel("false alarms" if panels[names[0]].is_level else "power")
        legend = {
            label: line
            for axes in plots
            for line, label in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        figure.legend(legend.values(), legend, loc="outside right center", fontsize=8, frameon=False)
        data = ", ".join(sorted({cell.data for name in names for cell in found[name]}))
        figure.suptitle(f"{experiment}\n{data}", fontsize=9)
        files.append(folder / f"{experiment}.png")
        figure.savefig(files[-1], dpi=80)
    return files


def _plot(axes: Axes, panel: Panel, tallies: Tallies, published: Published) -> None:
    """Ours as dots with 95% Jeffreys intervals, and the authors' as crosses."""
    curves: dict[tuple[str, str], list[Cell]] = defaultdict(list)
    for cell in sorted(tallies, key=lambda cell: getattr(cell.point, panel.varied)):
        curves[cell.method, cell.data].append(cell)
    several = len({data for _, data in curves}) > 1
    for (method, data), cells in sorted(curves.items(), key=lambda curve: list(METHODS).index(curve[0][0])):
        colour, x = f"C{list(METHODS).index(method)}", [getattr(cell.point, panel.varied) for cell in cells]
        hits, runs = np.array([(tallies[cell].rejections, tallies[cell].runs) for cell in cells]).T
        low, high = (special.betaincinv(hits + 0.5, runs - hits + 0.5, tail) for tail in (0.025, 0.975))
        axes.plot(
            x, hits / runs, "o-", color=colour, ms=3, lw=1.2, label=f"{method}, {data}" if several else method
        )
        axes.vlines(x, low, high, color=colour, lw=3, alpha=0.2)
        for at, cell in zip(x, cells, strict=True):
            if theirs := published_tally(published, cell):
                axes.plot(at, theirs.rate, "x", color=colour, ms=6)
    if any(name == panel.name for name, _ in published):
        axes.plot([], [], "kx", label="published")
    axes.axhline(ALPHA, color="grey", lw=0.6)
    signal = "amplitude" if panel.points[0].source == "uniform" else "corruption"
    axes.set(xlabel={"epsilon": "ε", "signal": signal}.get(panel.varied, panel.varied), ylim=(-0.03, 1.03))
    if "renyi" in panel.methods:
        axes.set_xscale("log")
    axes.set_title(_TITLES.get(panel.name.rpartition("_")[2], ""), fontsize=9)
