"""Plan, stage and reduce: from a user's samples to the raw statistics. Nothing here is safe to publish."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dpstats._cost import estimate, require_fit
from dpstats._data.opening import Inputs
from dpstats._data.pairing import Pair
from dpstats._execution.blas import single_threaded_blas
from dpstats._execution.engine import Workspace
from dpstats._execution.rows import Projected, Rows, Stacked
from dpstats._execution.threads import ThreadEngine
from dpstats._options import Options
from dpstats._plan import Plan
from dpstats._privacy.scales import choose_scales
from dpstats._privacy.secret import Secret
from dpstats._privacy.sensitivity import Sensitivity
from dpstats._schemes.scheme import Kernels, Scheme, Secrets
from dpstats.errors import AssumptionWarning


@dataclass(frozen=True, repr=False)
class Statistics:
    values: np.ndarray  # (J, B + 1).
    sensitivity: Sensitivity
    scheme: Scheme
    kernels: Sequence[Kernels]


@dataclass(frozen=True, repr=False)
class Measurement:
    pair: Pair
    plan: Plan
    private_scales: bool
    tested: Statistics
    by_column: Statistics | None  # For an explanation.


@contextmanager
def measure(x: Any, y: Any, options: Options) -> Iterator[Measurement]:
    """Scratch and any checkpoint last until the block ends, and so until its decision is drawn."""
    engine = options.engine or ThreadEngine()
    with engine.workspace() as workspace:
        inputs = Inputs(x, y, options, workspace)
        pair, plan = inputs.pair, Plan.of(inputs.pair, options)
        if options.guarantee is not None and (pair.x.inferred or pair.y.inferred):
            warnings.warn(
                "Column kinds were inferred from the values, and are treated as public. Declare them (a "
                "typed file or frame, or a job file from `dpstats init`) to be safe.",
                AssumptionWarning,
                stacklevel=2,
            )
        inputs.bind()
        measurement = _measure(workspace, pair, plan)
        inputs.require_unchanged()
        yield measurement


def _measure(workspace: Workspace, pair: Pair, plan: Plan) -> Measurement:
    options = plan.options
    secret = Secret(workspace.remember("secret", lambda: Secret.draw_key(options.seed)))
    secrets = Secrets(
        secret, secret if options.feature_seed is None else Secret(Secret.draw_key(options.feature_seed))
    )
    x, y = pair.records(workspace, options.rows_per_unit, secret)
    plan = replace(plan, n=x.count, m=y.count)
    private_scales = plan.estimates_scales
    if private_scales:
        plan = plan.with_scales(workspace.remember("scales", lambda: _scales(workspace, x, y, plan, secret)))

    def compute(per_column: bool, observed_only: bool) -> Statistics:
        scheme, kernels = plan.scheme(workspace.resources, observed_only), plan.kernels(per_column)
        require_fit(estimate(plan, scheme, per_column, x, y), workspace.resources, workspace.engine)
        scheme.stage(workspace, x, y, secrets)
        with single_threaded_blas():  # The driver's products are small, and on a busy host BLAS threads spin.
            values = np.vstack([scheme.statistics(some) for some in kernels])
        return Statistics(values, plan.sensitivity(scheme, kernels), scheme, kernels)

    tested, by_column = compute(options.per_column, False), None
    if options.explain_epsilon is not None:
        by_column = tested if options.per_column else compute(True, True)
    return Measurement(pair, plan, private_scales, tested, by_column)


def _scales(workspace: Workspace, x: Rows, y: Rows, plan: Plan, secret: Secret) -> np.ndarray:
    options = plan.options
    sides: list[Rows] = [Stacked(x, y)] if options.test == "mmd" else [x, y]
    if options.rows_per_unit > 1:  # A record's first row is a random one of the person's.
        sides = [Projected(sides[0], range(len(plan.names[0])))]
    whole = options.guarantee
    budget = None if whole is None else whole.part(whole.epsilon * options.scale_share)
    return choose_scales(workspace, list(zip(sides, plan.unknown_scales, strict=True)), budget, secret)
