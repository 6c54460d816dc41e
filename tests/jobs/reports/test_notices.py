"""Each output for other systems, against a mock on loopback and the fields that its service documents."""

import email
import email.policy
import json
import logging
import os
import re
import shutil
import socket
import subprocess
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import urlsplit
from xml.etree import ElementTree

import jsonschema
import pytest
import requests
import yaml
from aiosmtpd.controller import Controller
from prometheus_client.parser import text_string_to_metric_families

RULES = Path(__file__).parents[3] / "deploy/prometheus-rules.yaml"
REPORT = "https://reports.example/night_ly/report.html"
HOSTILE = "<!channel> <at>a@b.c</at> @here [x](http://e.example) *b* ]]>&"
FINDING = "Column age"


def table(**properties):
    return {"type": "object", "required": list(properties), "properties": properties}


def some(items):
    return {"type": "array", "minItems": 1, "items": items}


TEXT = {"type": "string", "minLength": 1}
SLACK = table(mrkdwn={"const": False}, attachments=some(table(title=TEXT, text=TEXT)))
TEAMS_CARD = table(
    type={"const": "AdaptiveCard"},
    version={"pattern": r"^1\.[2-5]$"},
    body=some(
        {
            "oneOf": [
                table(type={"const": "TextBlock"}, text=TEXT),
                table(
                    type={"const": "RichTextBlock"}, inlines=some(table(type={"const": "TextRun"}, text=TEXT))
                ),
            ]
        }
    ),
)
TEAMS = table(
    type={"const": "message"},
    attachments=some(
        table(contentType={"const": "application/vnd.microsoft.card.adaptive"}, content=TEAMS_CARD)
    ),
)
PAGERDUTY = table(
    routing_key={"type": "string", "minLength": 32, "maxLength": 32},
    event_action={"const": "trigger"},
    dedup_key={"type": "string", "maxLength": 255},
    payload=table(
        summary=TEXT | {"maxLength": 1024},
        source=TEXT,
        severity={"enum": ["critical", "error", "warning", "info"]},
    ),
)


@pytest.fixture
def services(monkeypatch):
    """Four services on loopback. Each request of Apprise's goes there, whatever host it names."""
    got = SimpleNamespace(slack=[], teams=[], pagerduty=[], mail=[], down=set())

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            name = {"services": "slack", "powerautomate": "teams", "v2": "pagerduty"}[self.path.split("/")[1]]
            getattr(got, name).append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(503 if name in got.down else 200 if name == "slack" else 202)
            self.end_headers()
            self.wfile.write(b"ok")

        def log_message(self, *_):
            pass

    class Mailbox:
        async def handle_DATA(self, _server, _session, envelope):
            got.mail.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
            return "250 OK"

    def redirected(adapter, request, original=requests.adapters.HTTPAdapter.send, **settings):
        request.url = got.origin + urlsplit(request.url).path
        return original(adapter, request, **settings | {"proxies": {}})

    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    urls = {
        "SLACK": "slack://TSECRET1/BSECRET2/SECRET3abc",
        "TEAMS": "https://teams.logic.azure.invalid:443/powerautomate/automations/direct/workflows/SECRETflow/triggers/manual"
        "/paths/invoke?api-version=1&sp=%2Ftriggers%2Fmanual%2Frun&sv=1.0&sig=SECRETsignature",
        "PAGERDUTY": f"pagerduty://{'SECRET':0<32}@SECRETapi",
        "MAIL": f"mailto://127.0.0.1:{port}?from=audit@example.org&to=oncall@example.org",
    }
    for name, url in urls.items():
        monkeypatch.setenv(name, url)
    got.notify = {"urls": [f"${{{name}}}" for name in urls], "report_url": REPORT, "on": ["reject"]}
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(requests.adapters.HTTPAdapter, "send", redirected)
    monkeypatch.setattr("apprise.url.URLBase.throttle", lambda *_, **__: None)
    monkeypatch.setattr("dpstats_jobs._reports.notices.services._RETRY_SECONDS", 0.01)
    smtp = Controller(Mailbox(), hostname="127.0.0.1", port=port)
    smtp.start()
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        got.origin = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield got
        server.shutdown()
    smtp.stop()


@pytest.fixture
def alarmed(watch):
    """Its second night raises an alarm, and it writes metrics."""
    watch.nights(1)
    watch.nights(2, shift=30)
    watch.settings["notify"] = {"metrics": "dpstats.prom"}
    return watch


def metrics(project):
    families = text_string_to_metric_families((project.folder / "dpstats.prom").read_text(encoding="utf-8"))
    return {
        (
            one.name.removeprefix("dpstats_"),
            *(text for key, text in one.labels.items() if key != "job_name"),
        ): one.value
        for family in families
        for one in family.samples
    }


def test_each_service_gets_the_finding_and_the_link_and_names_stay_text(alarmed, services):
    alarmed.settings["notify"] = services.notify
    alarmed.settings["name"] = alarmed.drift["name"] = HOSTILE
    assert alarmed.states(2) == ["alarm"]
    (slack,), (teams,), (pagerduty,), (mail,) = (
        services.slack,
        services.teams,
        services.pagerduty,
        services.mail,
    )
    for body, schema in ((slack, SLACK), (teams, TEAMS), (pagerduty, PAGERDUTY)):
        jsonschema.validate(body, schema)
        assert "github" not in json.dumps(body)
    card = teams["attachments"][0]["content"]
    texts = [slack["attachments"][0]["text"], card["body"][-1]["text"], pagerduty["payload"]["summary"]]
    for text in [*texts, mail.get_content()]:
        assert FINDING in text and REPORT in text and "@here" not in text
    assert "<" not in texts[0] and "&lt;!channel&gt;" in texts[0]
    assert "entities" not in card["msteams"] and r"\[x\](http://e.example) \*b\*" in texts[1]
    assert mail.get_content_type() == "text/plain" and mail["Subject"] == "dpstats: a check rejected"


def test_an_acknowledgement_resolves_the_page_and_an_explanation_is_sent(alarmed, services):
    alarmed.settings["notify"] = services.notify | {"on": ["reject", "explained"]}
    assert alarmed.states(2) == ["alarm"] and alarmed.ack().returncode == 0
    raised, resolved = services.pagerduty
    assert (resolved["event_action"], resolved["dedup_key"]) == ("resolve", raised["dedup_key"])
    assert alarmed.cli("explain", alarmed.file, "drift", "--epsilon", 5).returncode == 0
    assert len(services.slack) == 2 and "median" in services.slack[1]["attachments"][0]["text"]


def test_the_exporter_can_read_the_metrics_under_any_umask(alarmed):
    before = os.umask(0o077)
    try:
        alarmed.run(2)
    finally:
        os.umask(before)
    assert (alarmed.folder / "dpstats.prom").stat().st_mode & 0o004


def test_a_long_notice_keeps_its_link(project, services):
    project.settings["notify"] = services.notify
    for letter in "abcdef":
        project.add_check(letter * 200)
    project.nights(1, shift=40)
    project.run()
    jsonschema.validate(services.pagerduty[0], PAGERDUTY)
    assert services.pagerduty[0]["payload"]["summary"].endswith(REPORT)


def test_only_the_target_that_failed_is_told_again(alarmed, services, hook, caplog):
    caplog.set_level(1)
    alarmed.settings["notify"] = services.notify | {"webhook": hook.url, "retries": 1}
    services.down.add("pagerduty")
    done = alarmed.run(2)
    assert done.returncode == 0 and "Entry 3 of urls (Pager Duty) did not take" in done.stderr
    services.down.clear()
    alarmed.run(2)
    alarmed.run(2)
    assert [len(one) for one in (hook.bodies, services.slack, services.teams, services.mail)] == [1] * 4
    assert [body["dedup_key"] for body in services.pagerduty] == [hook.bodies[0]["id"]] * 3
    assert "SECRET" not in done.stdout + done.stderr + caplog.text


@pytest.mark.parametrize("url", ["nonsense://SECRET", "slack://SECRET", "SECRET", "mailto://[SECRET"])
def test_a_bad_url_is_refused_unquoted_and_before_any_charge(alarmed, caplog, url):
    caplog.set_level(1)
    alarmed.settings["notify"] = {"urls": ["${DPSTATS_UNSET:-}", url]}
    done = alarmed.run(2)
    assert done.returncode == 2 and "entry 2" in done.stderr and "SECRET" not in done.stderr + caplog.text
    assert alarmed.spent == 0


def test_the_webhook_gets_the_finding_and_the_link(alarmed, hook):
    alarmed.settings["notify"] = {"webhook": hook.url, "report_url": REPORT}
    (check,), (body,) = alarmed.run(2).checks, hook.bodies
    assert body["checks"][0]["finding"] == check["finding"] and "attachments" not in body
    assert FINDING in body["text"] and body["text"].endswith(REPORT) and body["report_url"] == REPORT


def test_a_teams_url_as_the_webhook_gets_a_card(alarmed, services):
    url = f"{services.origin}/powerautomate/automations/direct/workflows/1f/triggers/manual/paths/invoke"
    url += "?sig=SECRET"
    alarmed.settings["notify"] = {"webhook": url, "report_url": REPORT}
    alarmed.run(2)
    (body,) = services.teams
    jsonschema.validate(body, TEAMS)
    card = body["attachments"][0]["content"]
    assert FINDING in card["body"][0]["inlines"][0]["text"] and card["actions"][0]["url"] == REPORT


def test_the_metrics_follow_runs_acknowledgements_and_ad_hoc_charges(alarmed):
    alarmed.drift["name"] = name = 'a "b" \\n {c}'
    alarmed.run(2)
    found = metrics(alarmed)
    assert abs(found["last_run_timestamp_seconds",] - time.time()) < 600
    assert (
        found["last_run_status", "finished"]
        == found["last_run_alarm", name]
        == found["open_incidents", name]
        == 1
    )
    assert (found["budget_spent_epsilon", "visits"], found["budget_left_epsilon", "visits"]) == (10, 40)
    rules = yaml.safe_load(RULES.read_text())["groups"][0]["rules"]
    assert {used for rule in rules for used in re.findall(r"dpstats_(\w+)", rule["expr"])} <= {
        key[0] for key in found
    }
    alarmed.ack(check=name)
    assert metrics(alarmed) == found | {("open_incidents", name): 0}
    alarmed.cli(
        "hsic", "visits", "--x-columns=age", "--epsilon=1", "--date=2026-03-01", "--job", alarmed.file
    )
    assert metrics(alarmed)["budget_spent_epsilon", "visits"] == 11
    alarmed.run(3)
    assert metrics(alarmed)["last_run_status", "missing"] == 1
    for content in (b"", b"no database" * 99):
        (alarmed.folder / "ledger.db").write_bytes(content)
        assert alarmed.run(2).returncode == 1 and metrics(alarmed)["last_run_status", "failed"] == 1


@pytest.mark.skipif(not shutil.which("promtool"), reason="promtool, of Prometheus, is not installed")
def test_promtool_passes_the_metrics_and_the_rules(alarmed):
    alarmed.drift["name"] = HOSTILE
    alarmed.run(2)
    subprocess.run(
        ["promtool", "check", "metrics"], input=(alarmed.folder / "dpstats.prom").read_bytes(), check=True
    )
    subprocess.run(["promtool", "check", "rules", RULES], check=True)


def test_junit_has_a_case_for_each_check_and_each_stop(watch, hook):
    column = "a\x1b[2J\x07\ufffe<b>"
    watch.nights(1, **{column: [0] * 600})
    watch.nights(2, 3, **{column: [9] * 600})
    watch.settings["notify"], watch.drift["name"] = {"webhook": hook.url}, HOSTILE
    watch.add_check("monthly", every="month")
    assert watch.run(2, 4, "--junit", watch.folder / "ci/junit.xml").returncode == 5
    suites = ElementTree.parse(watch.folder / "ci/junit.xml").getroot()
    counts = [[int(suite.get(key)) for key in ("tests", "failures", "errors", "skipped")] for suite in suites]
    assert counts == [[2, 1, 0, 1], [2, 0, 0, 1], [2, 0, 1, 1]] and suites[0][0].get("name") == HOSTILE
    assert r"a\x1b[2J\x07\ufffe<b>" in suites[0][0].find("failure").get("message")
    assert hook.bodies[0]["text"].replace("@\u2060", "@").isprintable()  # The joiner disarms a mention.


def test_a_marker_in_the_data_reaches_no_other_system(alarmed, services, hook, caplog):
    caplog.set_level(logging.DEBUG)
    alarmed.settings["notify"] |= services.notify | {"webhook": hook.url, "on": ["reject", "failed"]}
    alarmed.nights(
        2, age=[77.31415926] * 600, ward=["ZEBRAFISH"] * 600, id=[f"QUOKKA{n}" for n in range(600)]
    )
    (alarmed.folder / "visits/2026-03-03.csv").write_text(
        "age,stay,ward,id\n" + "1,1,a,b\n" * 50 + "1,2,ZEBRAFISH,3,4,5\n"
    )
    (alarmed.folder / "visits/2026-03-04.csv").write_text("age,ZEBRAFISH\n1,2\n")
    days = [alarmed.folder / f"visits/2026-03-0{day}.csv" for day in (1, 2, 3)]
    commands = [
        alarmed.run(2, 4, "--junit", alarmed.folder / "junit.xml"),
        *(alarmed.cli("drift", *pair, "--epsilon=5", "--job", alarmed.file) for pair in (days[:2], days[1:])),
    ]
    assert [done.returncode for done in commands] == [2, 0, 0] and len(services.mail) >= 2
    files = [alarmed.folder / name for name in ("ledger.db", "dpstats.prom", "junit.xml")]
    outputs = [
        file.read_bytes().decode("latin-1") for file in [*files, *alarmed.folder.glob("reports/**/*.*")]
    ]
    outputs += [done.stdout + done.stderr for done in commands] + [
        mail.get_content() for mail in services.mail
    ]
    outputs += [json.dumps([hook.bodies, services.slack, services.teams, services.pagerduty]), caplog.text]
    for marker in ("31415926", "77.314", "zebrafish", "quokka"):
        assert not any(marker in output.lower() for output in outputs)
