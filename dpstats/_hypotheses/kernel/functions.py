"""The private MMD, HSIC and groups tests."""

from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from dpstats._data.samples.grouping import Samples
from dpstats._docstrings import documented
from dpstats._execution.engine import Engine
from dpstats._hypotheses import options_of, parse_test
from dpstats._result import Result

Bandwidth = float | Sequence[float] | str | None
Scale = ArrayLike | Mapping[str, float] | str | None
Bounds = tuple[Any, Any] | Mapping[str, tuple[Any, Any]] | None
Strata = str | int | Sequence[Any] | Mapping[Any, Sequence[Any] | None] | None


@documented()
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
    """Test privately whether two samples come from different distributions.

    This is a permutation test of the maximum mean discrepancy (MMD), with noise on the statistics. Only
    the decision comes out, unless you ask for more. Every option is public, so never choose `bandwidth`,
    `scale` or `bounds` by looking at the data. The numbers of records are not protected unless you give
    `size`.

    Parameters
    ----------
    metric : {"mean", "wasserstein", "kolmogorov", "total_variation"}, optional
        A distance to use in place of a kernel. The test is then `ipm_test`.
    norm : float, optional
        The p of the ℓp norm for ``metric="mean"``: at least 1, or infinity. The default is 2.
    kernel : {"gaussian", "laplace", "imq"}, default "gaussian"
        With u the difference of two records divided by `scale`, and h the bandwidth, these are
        exp(−‖u‖₂² / h²), exp(−‖u‖₁ / h) and 1 / √(1 + ‖u‖₂² / h²).
    bandwidth : float, sequence of floats or "adaptive", optional
        For d columns the default is √d, or d for the Laplace kernel. The J bandwidths of a grid are tried
        together, each at `alpha` / J. "adaptive" is the grid of 2, 1/2 and 1/8 times the default, which suits
        a change that may be fine-grained.
    scale : float, array_like, mapping or "private", optional
        Public divisors of the numeric columns: one for all, one for each, or ``{name: scale}``. "private"
        estimates them with a part of `epsilon`, and is the default for numbers without `bounds`. ``scale=1``
        gives the paper's test.
    bounds : tuple or mapping, optional
        Public limits of the numeric columns: ``{name: (low, high)}``, or ``(lows, highs)``, each a number or
        one for each column. Values are clipped to them. The scale then defaults to a quarter of the range,
        and costs no ε.
    scale_share : float, default 0.5
        The largest share of `epsilon` that private scales take. With many records they take as little as an
        eighth of that.
    permutations : {"auto", "uniform", "subgroup"}, default "auto"
        "uniform" draws from all permutations, as the paper does, and needs less noise at a small ε.
        "subgroup" gives all the permuted statistics for about the cost of one. "auto" weighs the noise
        against the time.
    method : {"auto", "exact", "features"}, default "auto"
        "exact" takes quadratic time. "features" uses random features, and takes linear time. "auto" takes
        features where they are quicker and lose at most 0.03 of power.
    n_features : int, optional
        The number of random features a side: an even number up to 16,384. By default it is chosen for its
        power.
    feature_seed : int, optional
        Fixes the random features. Nothing else in a private test can be seeded.
    device : {"cpu", "gpu"}, default "cpu"
        "gpu" computes the kernel sums and the features on an NVIDIA GPU, and needs the extra ``gpu``.
    rows_per_unit : int, default 1
        With `unit`, average up to this many rows of each person, at most 1,000. A difference in people's
        numbers of rows then counts as a difference.
    paired : bool, default False
        The samples are the same people, matched by `unit` or else by position, and each person is compared
        with themselves.
    given : str, sequence or mapping, optional
        Test within public strata, of which there may be 10,000. Give a column or a list of columns, whose
        values are the strata, or ``{name: [cut points or categories]}``. The columns are in `x`, and for MMD
        in `y` too. They are not tested, and their values are not protected.
    per_column : bool, default False
        Test each column on its own, all for one `epsilon`. Use it when one column of many may have changed.
    explain_epsilon : float, optional
        An extra charge, for which ``result.column`` names the column that stands out most. With groups or
        strata, ``result.group`` names one of those.
    effect_epsilon : float, optional
        An extra charge, for which ``result.effect`` estimates the statistic, with an interval of confidence
        1 − `alpha`.
    min_effect : float, optional
        Reject only if the effect's interval lies above this. It needs `effect_epsilon`.
    size : int or pair of ints, optional
        A public number of records, for both samples or for each. The test takes a secret random subset of
        that size, and `epsilon` then also hides whether someone is there at all. Choose a size that is sure
        to be reached, since the false-alarm rate does not hold for a smaller sample.
    public : {"x", "y"}, optional
        A sample that needs no protection, which saves noise if it is the smaller one. It cannot be combined
        with `unit` and `size` together.

    Returns
    -------
    Result
        ``reject`` is the decision. The result's text and ``to_dict()`` are fit to publish.

    Raises
    ------
    InputError
        If an option or the data is wrong. Nothing is released then.

    See Also
    --------
    dpstats.drift_test : Say which column moved, with no scales to give.
    dpstats.power : Plan a test without data.
    dpstats.nonprivate.mmd_test : The same test for data that needs no protection.

    Notes
    -----
    Neither `paired` nor `given` can be combined with the other, or with `public`, `size`, `metric` or
    `rows_per_unit`. `paired` also refuses uniform permutations, and `given` refuses `effect_epsilon` and
    `min_effect`.

    References
    ----------
    I. Kim and A. Schrab, "Differentially Private Permutation Tests", arXiv 2310.19043.

    Examples
    --------
    >>> import numpy as np
    >>> import dpstats
    >>> x, y = np.random.default_rng(0).normal(size=(2, 1000, 2))
    >>> y[:, 1] += 1.5
    >>> result = dpstats.mmd_test(x, y, epsilon=1, bounds=(-4, 4))
    >>> result.reject, result.guarantee
    (True, 'differential privacy with ε = 1')

    For an extra charge, the test names the column that differs most:

    >>> result = dpstats.mmd_test(x, y, epsilon=1, bounds=(-4, 4), explain_epsilon=1)
    >>> result.column, result.total_epsilon
    ('1', 2.0)
    """
    return _run("mmd", **locals())


@documented(mmd_test)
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
    """Test privately whether two sets of variables are dependent.

    This is a permutation test of the Hilbert-Schmidt independence criterion (HSIC), with noise on the
    statistics. Every option is public, and the number of records is not protected unless you give `size`.

    Parameters
    ----------
    x, y : array_like or data frame
        The two sets of variables, in any form that `mmd_test` takes. Row i of each belongs to record i.
    kernel_x, kernel_y : str, optional
        The kernel of one side, in place of `kernel`.
    bandwidth_x, bandwidth_y : float, sequence of floats or "adaptive", optional
        The bandwidth of one side, in place of `bandwidth`. Two grids pair up in order.
    scale_x, scale_y : float, array_like, mapping or "private", optional
        The scales of one side, in place of `scale`.
    bounds_x, bounds_y : tuple or mapping, optional
        The limits of one side, in place of `bounds`.
    unit : str or int, optional
        The column that identifies a person, who then is the record and counts with one random row. One side
        is enough. If both have the column, they must agree in every row.
    rows_per_unit : int, default 1
        It must be 1, since only MMD can average a person's rows.
    size : int, optional
        A public number of pairs. The test takes a secret random subset of that size, and `epsilon` then also
        hides whether someone is there at all. Choose a size that is sure to be reached.

    Returns
    -------
    Result
        ``reject`` is true if a dependence was shown.

    Raises
    ------
    InputError
        If an option or the data is wrong. Nothing is released then.

    Examples
    --------
    Here y depends on x, though the two are uncorrelated:

    >>> import numpy as np
    >>> import dpstats
    >>> x = np.random.default_rng(0).normal(size=2000)
    >>> dpstats.hsic_test(x, x**2, epsilon=2, scale=1).summary
    'The variables are dependent.'
    """
    return _run("hsic", **locals())


@documented(mmd_test, options=options_of("groups", without=["groups"]))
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
    """Test privately whether several samples all come from one distribution.

    One kernel test of all the groups costs one `epsilon`, where a test of each pair would pay for every pair.
    Each record's group is public, and the smallest group sets the noise.

    Parameters
    ----------
    samples : list or mapping
        From 2 to 200 samples, each of at least two records, in any form that `mmd_test` takes. A mapping
        gives each group a public name.
    permutations : {"auto", "subgroup"}, default "auto"
        Both draw from a subgroup of the permutations. Groups have no uniform permutations.

    Returns
    -------
    Result
        ``reject`` is true if the groups were shown to differ. With `explain_epsilon`, ``group`` names the one
        that stands out most.

    Raises
    ------
    InputError
        If an option or the data is wrong. Nothing is released then.

    Examples
    --------
    >>> import numpy as np
    >>> import dpstats
    >>> north, south, east = np.random.default_rng(0).normal(size=(3, 1000))
    >>> waits = {"north": north, "south": south, "east": east + 2}
    >>> result = dpstats.groups_test(waits, epsilon=1, explain_epsilon=1, scale=1)
    >>> result.reject, result.group
    (True, 'east')
    """
    privacy = {
        name: value for name, value in locals().items() if name not in ("samples", "engine", "options")
    }
    groups = Samples.of(samples)
    return parse_test("groups", groups.named(privacy | options)).run([groups], engine)


def _run(test: str, x: Any, y: Any, engine: Engine | None, **options: Any) -> Result:
    return parse_test(test, options).run((x, y), engine)
