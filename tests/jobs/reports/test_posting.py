import base64
import logging
import time

from dpstats_jobs._reports.notices import posting
from dpstats_jobs._reports.notices.posting import post_json


def test_a_retry_waits_as_it_is_asked_to_but_not_for_ever(hook, monkeypatch):
    monkeypatch.setattr(posting, "_LONGEST_RETRY_AFTER_SECONDS", 1)
    hook.answers, hook.retry_after = [429], "86400"
    started = time.monotonic()
    assert post_json(hook.url, b"{}", 5, 2) is None and len(hook.bodies) == 2
    assert 1 <= time.monotonic() - started < 60


def test_the_url_is_not_logged(hook, closed_port, caplog):
    hook.answers = [503]
    with caplog.at_level(logging.DEBUG):
        assert post_json(hook.url, b"{}", 5, 1) is None
        assert "refused" in post_json(f"http://127.0.0.1:{closed_port}/secret-token", b"{}", 5, 1)
    assert "secret-token" not in caplog.text


def test_the_proxy_of_the_environment_is_used_unless_it_is_waived(hook, closed_port, monkeypatch):
    url = f"http://127.0.0.1:{closed_port}/secret-token"
    monkeypatch.setenv("http_proxy", f"http://me:p%40ss@127.0.0.1:{hook.server_port}")
    assert "refused" in post_json(url, b"{}", 5, 0)
    monkeypatch.setenv("no_proxy", "")
    assert post_json(url, b"{}", 5, 0) is None
    assert hook.headers["Proxy-Authorization"] == f"Basic {base64.b64encode(b'me:p@ss').decode()}"
