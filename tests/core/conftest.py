import pytest


@pytest.fixture
def dealt(monkeypatch):
    """The rows of each sample that is dealt, in their secret order."""
    from dpstats._statistics import statistic

    seen, deal = [], statistic.deal

    def recording(*arguments):
        rows = deal(*arguments)
        seen.append(rows.read(0, rows.count).copy())
        return rows

    monkeypatch.setattr(statistic, "deal", recording)
    return seen
