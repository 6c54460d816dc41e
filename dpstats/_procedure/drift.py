"""From the drift test's exact gaps to its decision and, after a rejection, its finding."""

from dpstats._hypotheses.drift.statistic import Drift
from dpstats._privacy import privatizer
from dpstats._privacy.watch import Question
from dpstats._procedure.measurement import Measurement
from dpstats._procedure.release import public_facts, result_of
from dpstats._result import Result


def release(measurement: Measurement, question: Question | None = None) -> Result:
    tested, drift = measurement.tested, measurement.tested.statistic
    assert isinstance(drift, Drift)
    options, split = drift.options, drift.options.split(private_scales=False)
    assert split.finding is not None
    muted, copies = (question.muted, question.copies) if question else (frozenset(), 1)
    scores = drift.scores(tested.values, measurement.per_date, muted)
    reject = scores.decide(split.decision, copies, question.round.handicap if question else 0)
    segments = () if options.by is None else options.by[1]
    sensitivity = copies * float(tested.sensitivity.delta[0])
    return result_of(
        reject,
        sensitivity,
        split.decision,
        options.level,
        finding=scores.find(split.finding, copies, drift.columns, segments) if reject else None,
        n_permutations=0,
        n_statistics=drift.count,
        noise_scale=privatizer.score_noise(sensitivity, split.decision, scores.alpha / 2)[0],
        **public_facts(measurement),
    )
