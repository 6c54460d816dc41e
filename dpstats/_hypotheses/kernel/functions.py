"""The private MMD, HSIC and groups tests."""

from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from dpstats._data.samples.grouping import Samples
from dpstats._execution.engine import Engine
from dpstats._hypotheses import parse_test
from dpstats._result import Result

Bandwidth = float | Sequence[float] | str | None
Scale = ArrayLike | Mapping[str, float] | str | None
Bounds = tuple[Any, Any] | Mapping[str, tuple[Any, Any]] | None
Strata = str | int | Sequence[Any] | Mapping[Any, Sequence[Any] | None] | None


def mmd_test(
    x: Any,
    y: Any,
    *,
    epsilon: float,
    delta: float = 0.0,
    renyi_order: float | None = None,
    alpha: float = 0.05,
    n_permutations: int | None = None,
    randomized: bool = False,
    pvalue: bool = False,
    metric: str | None = None,
    norm: float | None = None,
    kernel: str = "gaussian",
    bandwidth: Bandwidth = None,
    scale: Scale = None,
    bounds: Bounds = None,
    scale_share: float = 0.5,
    permutations: str = "auto",
    method: str = "auto",
    n_features: int | None = None,
    feature_seed: int | None = None,
    device: str = "cpu",
    unit: str | int | None = None,
    rows_per_unit: int = 1,
    paired: bool = False,
    given: Strata = None,
    per_column: bool = False,
    explain_epsilon: float | None = None,
    effect_epsilon: float | None = None,
    min_effect: float | None = None,
    size: int | Sequence[int] | None = None,
    public: str | None = None,
    allow_missing_chunks: bool = False,
    engine: Engine | None = None,
) -> Result:
    """Do two samples come from different distributions?

    `pvalue=True` also releases the p-value, for the same `epsilon` and twice the noise or more.

    `x` and `y` are arrays (NumPy, Zarr) or data frames, with one record a row and the same columns. The
    decision is (`epsilon`, `delta`)-differentially private, and a false alarm has a chance of at most
    `alpha`. Every option is public: never choose `bandwidth`, `scale` or `bounds` by looking at the data.
    docs/reference/tests.md describes them all. With `metric`, this is `ipm_test`.

    `public="x"` or `"y"` gives up the protection of that sample, and saves noise if it is the smaller.

    With `paired`, the samples are the same people, matched by `unit` or else by position. `given` names
    columns of both samples that make public strata, and the samples are compared within those.

    Raises `InputError`, a `ValueError`, for bad options or data; nothing is released then.
    """
    return _run("mmd", **locals())


def hsic_test(
    x: Any,
    y: Any,
    *,
    epsilon: float,
    delta: float = 0.0,
    renyi_order: float | None = None,
    alpha: float = 0.05,
    n_permutations: int | None = None,
    randomized: bool = False,
    pvalue: bool = False,
    kernel: str = "gaussian",
    bandwidth: Bandwidth = None,
    scale: Scale = None,
    bounds: Bounds = None,
    kernel_x: str | None = None,
    bandwidth_x: Bandwidth = None,
    scale_x: Scale = None,
    bounds_x: Bounds = None,
    kernel_y: str | None = None,
    bandwidth_y: Bandwidth = None,
    scale_y: Scale = None,
    bounds_y: Bounds = None,
    scale_share: float = 0.5,
    permutations: str = "auto",
    method: str = "auto",
    n_features: int | None = None,
    feature_seed: int | None = None,
    device: str = "cpu",
    unit: str | int | None = None,
    rows_per_unit: int = 1,
    given: Strata = None,
    per_column: bool = False,
    explain_epsilon: float | None = None,
    effect_epsilon: float | None = None,
    min_effect: float | None = None,
    size: int | Sequence[int] | None = None,
    allow_missing_chunks: bool = False,
    engine: Engine | None = None,
) -> Result:
    """Are `x` and `y` dependent? Row i of each belongs to record i.

    The options are those of `mmd_test`. `kernel`, `bandwidth`, `scale` and `bounds` apply to both sides,
    unless one with the suffix `_x` or `_y` replaces them; two grids of bandwidths pair up in order.
    `given` names columns of `x` that make public strata, and asks about dependence within those.
    """
    return _run("hsic", **locals())


def groups_test(
    samples: Sequence[Any] | Mapping[Any, Any],
    *,
    epsilon: float,
    delta: float = 0.0,
    renyi_order: float | None = None,
    alpha: float = 0.05,
    n_permutations: int | None = None,
    randomized: bool = False,
    pvalue: bool = False,
    engine: Engine | None = None,
    **options: Any,
) -> Result:
    """Do several samples all come from one distribution?

    `samples` is a list, or a mapping from each group's public name to its sample. The `options` are those of
    `mmd_test` about the kernel, the method and `unit`, and `per_column`. With `explain_epsilon`,
    `result.group` names the group that stands out most.
    """
    privacy = {
        name: value for name, value in locals().items() if name not in ("samples", "engine", "options")
    }
    groups = Samples.of(samples)
    return parse_test("groups", groups.named(privacy | options)).run([groups], engine)


def _run(test: str, x: Any, y: Any, engine: Engine | None, **options: Any) -> Result:
    return parse_test(test, options).run((x, y), engine)
