"""Training records against a holdout: two samples that differ only if a generator has learnt the first."""

from dpstats._designs.two_samples import TwoSamples


class Holdout(TwoSamples):
    name = "memorization"
    roles = "train", "holdout"
    subject = "Asked whether a synthetic table is closer to {x} than to {y}."
    findings = (
        "The synthetic table was not shown to be closer to its training records than to others.",
        "The synthetic table is closer to its training records than to others.",
    )
    caveat = (
        "That is no proof that it is private: it may copy too few records to show, or leak in other ways."
    )
