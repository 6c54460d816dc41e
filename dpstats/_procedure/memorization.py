"""From the counts of records near a synthetic table to a decision and, after a rejection, a share."""

from dpstats._hypotheses.synthetic.statistic import Memorization
from dpstats._privacy import privatizer
from dpstats._privacy.watch import Question
from dpstats._procedure.measurement import Measurement
from dpstats._procedure.release import public_facts, result_of
from dpstats._result import Result


def release(measurement: Measurement, question: Question | None = None) -> Result:
    tested, statistic = measurement.tested, measurement.tested.statistic
    assert isinstance(statistic, Memorization)
    options, split = statistic.options, statistic.options.split(private_scales=False)
    assert split.finding is not None
    closeness, sensitivity = statistic.closeness(tested.values), float(tested.sensitivity.delta[0])
    reject = closeness.decide(split.decision)
    return result_of(
        reject,
        sensitivity,
        split.decision,
        options.level,
        finding=closeness.find(split.finding) if reject else None,
        n_permutations=0,
        n_statistics=statistic.count,
        noise_scale=privatizer.score_noise(sensitivity, split.decision, closeness.alpha / 2)[0],
        **public_facts(measurement),
    )
