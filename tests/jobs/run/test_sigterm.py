import json
import signal

import pytest

from dpstats_jobs._checks.hypothesis import HypothesisCheck
from dpstats_jobs._ledger.ledger import Ledger


@pytest.mark.parametrize(("owner", "method", "stored"), [(HypothesisCheck, "run", 1), (Ledger, "release", 2)])
def test_sigterm_in_mid_suite_ends_like_a_failure(project, hook, monkeypatch, owner, method, stored):
    project.settings["notify"] = {"webhook": hook.url, "on": ["failed"]}
    project.add_check("second")
    project.add_check("third")
    project.nights(1, 2)
    original, calls = getattr(owner, method), []

    def terminated_after_the_second(*arguments, **keywords):
        calls.append(original(*arguments, **keywords))
        if len(calls) == 2:
            signal.raise_signal(signal.SIGTERM)
        return calls[-1]

    monkeypatch.setattr(owner, method, terminated_after_the_second)
    done = project.run(1, 2)
    release = json.loads((project.folder / "reports/nightly/2026-03-01.json").read_text())
    assert done.returncode == 130 and [check["replayed"] for check in done.checks] == [False] * stored
    assert release["complete"] is False and len(release["checks"]) == stored
    assert [body["event"] for body in hook.bodies] == ["failed"] and project.spent == 2
    assert [check["replayed"] for check in project.run().checks].count(True) == stored and project.spent == 3
