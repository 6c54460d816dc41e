"""The bounds that the audits give: python -m benchmarks.audit_strength [PART [NAME ...]]

PART is `given`, `searched`, `spread`, `level`, `libraries` or `membership`, and NAME picks lines of it.
Without a PART, all are run but `searched`, which takes ten minutes.
The first three read the mechanisms of ../shared/cases/mechanisms.py. `libraries` needs diffprivlib.
"""

import argparse
import importlib.util
import math
import sys
import time

import numpy as np

import dpstats
from benchmarks.shared import MECHANISMS, absent

GIVEN_RUNS = 1_000_000
SEARCHED_RUNS = 10_000_000  # A side. With the search and the learning, that is 20 million in all.
ONE_THREAD = dpstats.ThreadEngine(1)  # So that a seeded generator gives the same runs each time.


def load_cases():
    spec = importlib.util.spec_from_file_location("mechanisms", MECHANISMS)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def chosen(table, names):
    return [(name, entry) for name, entry in table.items() if not names or name in names]


def given(names, seed):
    cases = load_cases()
    print("| Mechanism | Claim | Bound | From values alone | Best event | Target: 90% of it |")
    for name, (mechanism, a, b, claim) in chosen(cases.BENCHMARKS, names):
        rng = np.random.default_rng(seed)
        outputs = mechanism(rng, a, GIVEN_RUNS), mechanism(rng, b, GIVEN_RUNS)
        found = dpstats.audit_mechanism(*outputs, claim, confidence=0.9, seed=seed)
        best = cases.BOUNDS[name][-1]
        met = "" if best is None else "met" if found.bound >= 0.9 * best else "missed"
        figures = f"{found.bound:.3f} | {found.bound_without_low_bits:.3f} | {best or ''}"
        print(f"| {name} | {claim:g} | {figures} | {met} | {found.event}", flush=True)


def searched(names, seed):
    cases, reached = load_cases(), []
    print("| Mechanism | Neighbour found | Bound | From values alone | DP-Sniper | Target: 90% of it |")
    for name, (mechanism, a, _, claim) in chosen(cases.BENCHMARKS, names):
        rng = np.random.default_rng(seed)
        found = dpstats.audit_function(
            lambda x, count, mechanism=mechanism, rng=rng: mechanism(rng, x, count),
            [1] * len(a),
            claimed_epsilon=claim,
            confidence=0.9,
            runs=SEARCHED_RUNS,
            neighbours="one" if "Hist" in name else "all",
            batched=True,
            seed=seed,
            engine=ONE_THREAD,
        )
        target = cases.BOUNDS[name][0]
        reached.append(found.bound >= 0.9 * target)
        figures = f"{found.bound:.3f} | {found.bound_without_low_bits:.3f} | {target:g}"
        neighbour = "".join(map(str, found.pair[1]))
        print(
            f"| {name} | {neighbour} | {figures} | {'met' if reached[-1] else 'missed'} | {found.event}",
            flush=True,
        )
    print(f"{sum(reached)} of {len(reached)} reach 90% of DP-Sniper's bound (target: 15 of 19)")


def spread(names, seed, seeds=10):
    """The pair whose leak is nearest to the sampling error, stored and then run."""
    mechanism, a, b, _ = load_cases().BENCHMARKS[names[0] if names else "SVT1"]
    rng, options = np.random.default_rng(seed), {"confidence": 0.9, "seed": seed}
    audits = {
        "audit_mechanism": lambda: dpstats.audit_mechanism(
            mechanism(rng, a, GIVEN_RUNS), mechanism(rng, b, GIVEN_RUNS), **options
        ),
        "audit_function": lambda: dpstats.audit_function(
            lambda x, count: mechanism(rng, x, count),
            a,
            neighbours=[b],
            runs=GIVEN_RUNS,
            batched=True,
            engine=ONE_THREAD,
            **options,
        ),
    }
    for name, audit in audits.items():
        bounds = np.sort([audit().bound for _ in range(seeds)]).round(3)
        print(f"{name}: mean {bounds.mean():.3f} of {bounds} (target for SVT1: 0.058)", flush=True)


def level(names, seed, audits=200):
    """Every claim is exactly true for every neighbour, which is when a false accusation is likeliest."""
    rng, keep = np.random.default_rng(seed), 1 - math.exp(-1)

    def geometric(x, count):
        return sum(x) + rng.geometric(keep, count) - rng.geometric(keep, count)

    def revealing(x, count):
        return np.where(rng.random(count) < 0.1, sum(x), -1)

    lines = {
        "geometric": (geometric, {"claimed_epsilon": 1}),
        "noise": (lambda x, count: rng.normal(size=(count, 2)), {"claimed_epsilon": 0}),
        "delta": (revealing, {"claimed_epsilon": 0, "delta": 0.1}),
        "rho": (lambda x, count: rng.integers(5, size=count), {"claimed_rho": 0}),
    }
    for name, (mechanism, claim) in chosen(lines, names):
        options = {"runs": 2000, "batched": True, "engine": ONE_THREAD, **claim}
        accused = sum(
            dpstats.audit_function(mechanism, [1, 1], seed=at, **options).violated for at in range(audits)
        )
        print(
            f"{name}, {claim}: accused in {accused} of {audits} audits (target: a rate of at most 5%)",
            flush=True,
        )


def libraries(names, seed):
    def opendp_laplace():
        import opendp.prelude as dp

        dp.enable_features("contrib")
        space = dp.vector_domain(dp.atom_domain(T=float, nan=False)), dp.l1_distance(T=float)
        noisy = dp.m.make_laplace(*space, scale=1.0)
        return (lambda x, count: noisy([x] * count)), True, "nothing in the low bits"

    def diffprivlib_laplace():
        from diffprivlib.mechanisms import Laplace

        return Laplace(epsilon=1, sensitivity=1).randomise, False, "violated, in the low bits only"

    for name, make in chosen({"OpenDP": opendp_laplace, "diffprivlib": diffprivlib_laplace}, names):
        try:
            mechanism, batched, target = make()
        except ImportError as error:
            print(f"{name}: not measured, since it cannot be imported ({error})")
            continue
        found = dpstats.audit_function(mechanism, 0.0, claimed_epsilon=1, batched=batched, seed=seed)
        figures = f"bound {found.bound:.2f}, from values alone {found.bound_without_low_bits:.2f}"
        print(f"{name}: {found.verdict}, {figures}; {found.event} (target: {target})", flush=True)


def membership(names, seed, audits=1000):
    from sklearn.datasets import load_digits
    from sklearn.ensemble import RandomForestClassifier

    rng = np.random.default_rng(seed)
    images, digits = load_digits(return_X_y=True)
    digits[:1000] = rng.integers(10, size=1000)  # The canaries: images with labels drawn at random.
    member = dpstats.canary_coins(1000, seed=seed + 1)
    used = np.r_[member, np.ones(len(digits) - 1000, bool)]
    forest = RandomForestClassifier(50, random_state=seed).fit(images[used], digits[used])
    scores = forest.predict_proba(images[:1000])[np.arange(1000), digits[:1000]]
    found = dpstats.audit_membership(scores, member, claimed_epsilon=1)
    print(
        f"A random forest: {found.verdict}, bound {found.bound:.2f}, AUC {found.auc:.3f} (target: violated)"
    )

    releases = {
        "Laplace": lambda member: member + rng.laplace(size=1000),
        "Randomised response": lambda member: member == (rng.random(1000) < math.e / (1 + math.e)),
    }
    for name, release in releases.items():
        coins = (rng.random(1000) < 0.5 for _ in range(audits))
        bounds = np.array([dpstats.audit_membership(release(one), one).bound for one in coins])
        print(
            f"{name} at epsilon = 1: median bound {np.median(bounds):.2f}, above 1 in {np.sum(bounds > 1)} "
            f"of {audits} audits (target: a rate of at most 5%)"
        )


def main():
    parts = {part.__name__: part for part in (given, searched, spread, level, libraries, membership)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=parts)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    for name, part in chosen(parts, [arguments.part] if arguments.part else parts.keys() - {"searched"}):
        if part in (given, searched, spread) and absent(MECHANISMS):
            continue
        start = time.process_time()
        part(arguments.names, arguments.seed)
        print(f"({name}: {time.process_time() - start:.0f} s of processor time)\n", file=sys.stderr)


if __name__ == "__main__":
    main()
