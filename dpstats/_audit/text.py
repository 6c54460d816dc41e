"""The results of the audits, in words."""

import json
import math
from typing import Any


def audit_text(result: Any, is_membership: bool) -> str:
    scale = ascii_scale(result.scale)
    at = f" at delta = {result.delta:g}" if scale == "epsilon" else ""
    lines = [f"{scale} >= {_down(result.bound)}{at}, with {100 * result.confidence:.10g}% confidence."]
    if result.verdict is not None:
        claim, few = f"{scale} = {result.claim:g}", "canaries" if is_membership else "runs"
        verdicts = {
            "violated": f"The claim of {claim} is violated.",
            "inconclusive": f"Inconclusive: these {few} could not have refuted the claim of {claim}.",
            "consistent": f"No violation of {claim} was found. That does not prove the claim.",
        }
        lines.append(verdicts[result.verdict])
    if result.implied_epsilon is not None:
        lines.append(
            f"A Gaussian mechanism with that mu has epsilon = {_down(result.implied_epsilon)} at delta = "
            f"{result.delta:g}."
        )
    lines.append(f"Event: {result.event}.")
    details = _of_training(result) if is_membership else _of_mechanism(result, scale)
    return "\n".join([*lines, *details, *result.notes])


def ascii_scale(scale: str) -> str:
    """As the options spell it."""
    return scale.replace("ε", "epsilon").replace("ρ", "rho").replace("μ", "mu").replace("é", "e")


def _of_mechanism(result: Any, scale: str) -> list[str]:
    lines = [
        f"It occurred in {result.hits_a:,} of {result.counted_a:,} counted runs of A, "
        f"and {result.hits_b:,} of {result.counted_b:,} of B."
    ]
    if result.neighbour is not None:
        lines.append(f"{result.neighbour}.")
    elif result.pair is not None:
        lines.append("A is {} and B is {}.".format(*map(json.dumps, result.to_dict()["pair"])))
    if result.bound_without_low_bits != result.bound:
        lines.append(f"Without the low bits, {scale} >= {_down(result.bound_without_low_bits)}.")
    article = "an" if scale == "epsilon" else "a"
    lines.append(f"This many runs can show {article} {scale} of at most {result.max_detectable:.3g}.")
    return lines


def _of_training(result: Any) -> list[str]:
    return [
        f"The AUC is {result.auc:.3f}. At 1% false positives, {result.tpr_at(0.01):.1%} of members are "
        "found.",
        f"This many canaries can show an epsilon of at most {result.max_detectable_epsilon:.3g}.",
        "This result is not private.",
    ]


def _down(bound: float) -> str:
    """Rounded so that it is still a lower bound, with more places for a small one."""
    unit = 1000 if bound >= 0.1 else 10**6
    return f"{math.floor(unit * bound) / unit:g}"
