"""The real spark-submit, with a local master."""

import json

import psutil


def test_submit_runs_on_spark(cli, job, spent, tmp_path):
    events = tmp_path / "events"
    events.mkdir()
    settings = ["enabled=true", f"dir={events.as_uri()}", "compress=false", "rolling.enabled=false"]
    options = [f"--client-option=--conf=spark.eventLog.{setting}" for setting in settings]
    flags = "--via=spark", "--master=local[2]", "--date=2026-03-01", "--fail-on-reject", "--wait"
    done = cli("submit", job, *flags, *options)
    assert done.returncode == 4, done.stderr
    assert spent() == 0.1
    history = next(events.glob("[!.]*")).read_text()
    assert "SparkListenerTaskEnd" in history and '"spark.master":"local[2]"' in history


def test_cancel_stops_the_jvm_and_the_driver(cli, job, until):
    submitted = json.loads(cli("submit", job, "--via=spark", "--date=2026-03-01", "--json").stdout)
    leader = psutil.Process(int(submitted["handle"]["pid"]))

    def family():
        return [member for jvm in leader.children() if jvm.name() == "java" for member in jvm.children()]

    members = [*until(family), *leader.children()]
    assert "cancelled" in cli("cancel", job).stdout
    until(lambda: not any(member.is_running() and member.status() != "zombie" for member in members), 30)
