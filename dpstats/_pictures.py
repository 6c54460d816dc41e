"""Pairs of bars, for a notebook, the report and Matplotlib alike."""

import html
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

from dpstats.errors import DPStatsError

_COLOURS = "#8fa3b8", "#d9573f"  # They show on light and dark pages alike.


class Bar(NamedTuple):
    length: float
    text: str


Group = tuple[str, Sequence[Bar | None]]  # A label, and a bar for each series.


def as_html(groups: Sequence[Group], series: Sequence[str]) -> str:
    """Without script or style sheet. Every bar starts at 0."""
    lengths = [0, *(bar.length for _, bars in groups for bar in bars if bar)]
    low, span = min(lengths), (max(lengths) / 2 - min(lengths) / 2) or 1

    def drawn(bar: Bar | None, colour: str) -> str:
        left, width = (35 * (min(bar.length, 0) - low) / span, 35 * abs(bar.length) / span) if bar else (0, 0)
        shape = (
            f"flex:none;margin-left:{left:.1f}%;width:max({width:.1f}%,2px);height:.8em;background:{colour}"
        )
        return (
            '<div style="display:flex;align-items:center;gap:.4em;white-space:nowrap;line-height:1.2">'
            f'<span style="{shape}"></span>{html.escape(bar.text if bar else "unknown")}</div>'
        )

    rows = "".join(
        f'<div style="align-self:center">{html.escape(label)}</div>'
        f"<div>{''.join(map(drawn, bars, _COLOURS))}</div>"
        for label, bars in groups
    )
    key = "&ensp; ".join(
        f'<span style="color:{colour}">■</span> {html.escape(name)}'
        for name, colour in zip(series, _COLOURS, strict=False)
    )
    grid = "display:grid;grid-template-columns:fit-content(35%) 1fr;gap:.4em .8em;max-width:36em"
    return f'<div style="{grid}"><div></div><div>{key}</div>{rows}</div>'


def new_axes(axes: Any, title: str, rows: int) -> Any:
    try:
        from matplotlib import pyplot
    except ImportError:
        raise DPStatsError(
            'A plot needs Matplotlib. In a clone of dpstats, run: pip install ".[plot]"'
        ) from None
    axes = axes or pyplot.subplots(figsize=(7, 1.5 + 0.6 * rows), layout="constrained")[1]
    letters = int(11 * axes.bbox.width / axes.figure.dpi)  # Matplotlib would wrap only at the figure's edge.
    axes.set_title(textwrap.fill(title, max(letters, 20)), loc="left", fontsize="medium", parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def plot(groups: Sequence[Group], series: Sequence[str], title: str, axes: Any = None) -> Any:
    axes, height = new_axes(axes, title, len(groups)), 0.8 / len(series)
    for at, (name, colour) in enumerate(zip(series, _COLOURS, strict=False)):
        bars = [own[at] or Bar(0, "unknown") for _, own in groups]
        places = [row - 0.4 + (at + 0.5) * height for row in range(len(groups))]
        drawn = axes.barh(places, [bar.length for bar in bars], height, color=colour, label=name)
        axes.bar_label(drawn, [bar.text for bar in bars], padding=3, parse_math=False)
    axes.set_yticks(range(len(groups)), [label for label, _ in groups], parse_math=False)
    axes.invert_yaxis()
    axes.margins(x=0.2)
    axes.set_xticks([])
    if series[1:]:
        axes.legend(frameon=False, ncols=len(series), loc="upper left", bbox_to_anchor=(0, 0))
    return axes
