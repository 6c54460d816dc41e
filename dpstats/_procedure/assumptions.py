"""What a guarantee or a level assumes of the way in which two samples were made."""

from dpstats._data.samples.pairing import Pair

_SELECTED = (
    "which rows the split or filter chose is public. To protect that label too, test it for "
    "independence (hsic)."
)
_WHOSE = "a person is the record, and which rows are whose is public."
_PEOPLE = f"{_WHOSE} To protect which sample a person is in, test that label for independence (hsic)."
_UNDATED = (
    "the samples are either two snapshots with one row a person, or visits that were each as likely to fall "
    "in either, whoever made them. They have no dates to draw from, so the false-alarm rate rests on that."
)
_ROW_IS_PERSON = (
    "the sample without a unit column has one row a person. If it has a row a visit, regulars weigh more "
    "there, and the false-alarm rate does not hold."
)


def assumptions_of(pair: Pair, protects_presence: bool) -> tuple[str, ...]:
    people = pair.units != (None, None)
    assumed = {
        _SELECTED: (pair.x.selected or pair.y.selected) and not protects_presence,
        _WHOSE if pair.paired else _PEOPLE: people and not protects_presence,
        _UNDATED: not pair.paired and pair.lottery.tickets > 1 and not pair.lottery.by_coin,
        _ROW_IS_PERSON: people and None in pair.units and not pair.paired,
    }
    return tuple(text for text, applies in assumed.items() if applies)
