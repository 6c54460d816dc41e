"""Describe each shared parameter once, and name the options that a function forwards."""

import inspect
import re
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, TypeVar

Public = TypeVar("Public", bound=Callable[..., Any])

_NONE: Mapping[str, Any] = {}
_HEADING = "Parameters\n----------\n"
_SECTION = re.compile(r"^(?=\w[\w ]*\n-{3,}$)", re.MULTILINE)
_ENTRY = re.compile(r"^(\w+(?:, \w+)*)( : .*(?:\n+ .*)+)", re.MULTILINE)


def documented(*like: Any, options: Mapping[str, Any] = _NONE) -> Callable[[Public], Public]:
    """Complete the Parameters section of a function or a class, in the order of its signature.

    A parameter's description comes from the docstring itself, or else from the first of `like` that has one,
    or else from `_COMMON`. Each of `like` is a function, or a text of entries. `options` has the names and
    defaults that the signature shows in place of `**options`, in the order in which `like` takes them. Calls
    are not wrapped, so a test's own parser still explains an option that it refuses.
    """

    def complete(public: Any) -> Any:
        function: Any = public.__init__ if inspect.isclass(public) else public
        own = inspect.signature(function).parameters.values()
        # The docstring gives the types in words, and `help` would spell out every alias.
        shown = {one.name: one.replace(annotation=one.empty) for one in own if one.kind != one.VAR_KEYWORD}
        usual = [name for one in like if callable(one) for name in inspect.signature(one).parameters]
        for name in (name for name in (*usual, *options) if name in options and name not in shown):
            shown[name] = inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=options[name])
        function.__signature__ = inspect.Signature(list(shown.values()))
        if public.__doc__:  # `python -OO` drops it.
            texts = [public.__doc__, *(one if isinstance(one, str) else one.__doc__ for one in like), _COMMON]
            public.__doc__ = _filled(list(shown), texts)
        return public

    return complete


def _filled(names: list[str], texts: list[str]) -> str:
    entries = {name: entry for text in reversed(texts) for name, entry in _entries(text).items()}
    sharing: dict[str, list[str]] = {}
    for name in (name for name in names if name in entries):
        sharing.setdefault(entries[name], []).append(name)
    section = "".join(f"{', '.join(some)}{entry}\n" for entry, some in sharing.items())
    summary, *others = (one for one in _sections(texts[0]) if not one.startswith(_HEADING))
    return "".join([summary, _HEADING, section, "\n", *others])


@cache
def _entries(text: str) -> dict[str, str]:
    """What follows each parameter's name: its type and its description."""
    summary, *others = _sections(text)
    section = next((one for one in others if one.startswith(_HEADING)), summary)
    return {name: entry for names, entry in _ENTRY.findall(section) for name in names.split(", ")}


def _sections(text: str) -> list[str]:
    return _SECTION.split(inspect.cleandoc(text))


_COMMON = """
x, y : array_like or data frame
    The two samples, with one record a row and the same columns: NumPy or Zarr arrays, anything that NumPy
    converts, or pandas, Arrow or Polars frames, whose columns are matched by name. One axis is one column,
    and axes beyond the second are flattened. A NaN or an infinity is an error in an array, and a missing cell
    in a frame.
epsilon : float
    The privacy loss ε to spend, at least 1e-9. Without `delta` or `renyi_order`, changing one record changes
    the chance of any answer by a factor of at most exp(ε). Every test spends it again.
delta : float, default 0
    The δ of an (ε, δ) guarantee, at least 0 and below 1.
renyi_order : float, optional
    An order γ above 1 makes the guarantee (γ, ε)-Rényi privacy, with Gaussian noise. It cannot be combined
    with `delta`.
alpha : float, default 0.05
    The false-alarm rate: if there is no effect, the test rejects with at most this chance, at any sample
    size.
tolerance : float, default 0
    A change that raises no alarm, as a share of records below 1, such as 0.03.
n_permutations : int, optional
    How many permutations to draw, up to 10,000,000. The default is 1,999, or more if `alpha` needs it. Too
    few ever to reject is an error.
randomized : bool, default False
    Top the false-alarm rate up to exactly `alpha`, which the permutations alone may fall short of.
pvalue : bool, default False
    Also release the p-value, for the same `epsilon` and at least twice the noise. It cannot be combined with
    `randomized`.
unit : str or int, optional
    The column that identifies a person, who then is the record, both for privacy and for the false-alarm
    rate. Each person counts with one random row. Give it wherever a person may have several rows, or be in
    both samples.
allow_missing_chunks : bool, default False
    Read an absent chunk of a Zarr array as the fill value. By default it is an error.
engine : ThreadEngine, DaskEngine or SparkEngine, optional
    Where the work runs. By default it runs on threads of this process, one for each core.
axes : matplotlib.axes.Axes, optional
    The axes to draw on. By default new ones are made. Drawing needs the extra ``plot``.
scratch : path or URL, optional
    A folder that the driver and all workers share. It holds copies of the data while a test runs. The default
    is the temporary folder, which suits one machine only.
storage_options : mapping, optional
    The fsspec settings for a `scratch` that is a URL.
checkpoint : path, optional
    A folder on the driver's disk. A test that was stopped then goes on from where it was when it is run
    again.
progress : bool, default False
    Show a progress bar.
"""
