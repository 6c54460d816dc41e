"""One POST, with retries, to a URL that is a secret."""

import logging
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from urllib.parse import unquote, urlsplit
from urllib.request import getproxies, proxy_bypass

import urllib3

_BACKOFF_SECONDS = 0.5
_LONGEST_RETRY_AFTER_SECONDS = 60  # A server must not hold up the night's run at will.
_RETRIED_STATUSES = frozenset([408, 429, *range(500, 600)])
HTTP_LOGGERS = (
    "urllib3.poolmanager",
    "urllib3.connection",
    "urllib3.connectionpool",
    "urllib3.response",
    "urllib3.util.retry",
)


def post_json(url: str, body: bytes, timeout: float, retries: int) -> str | None:
    """None once delivered, and otherwise why not, in words that do not give the URL away."""
    retry = urllib3.Retry(
        retries,
        allowed_methods=["POST"],
        status_forcelist=_RETRIED_STATUSES,
        raise_on_status=False,
        backoff_factor=_BACKOFF_SECONDS,
        retry_after_max=_LONGEST_RETRY_AFTER_SECONDS,
    )
    poster = threading.get_ident()
    try:
        with (
            unlogged(HTTP_LOGGERS, keep=lambda _: threading.get_ident() != poster),
            _connections(url) as pool,
        ):
            response = pool.request(
                "POST",
                url,
                body=body,
                headers={"Content-Type": "application/json", "User-Agent": "dpstats"},
                timeout=timeout,
                retries=retry,
                redirect=False,  # A followed redirect would drop the body and still look like success.
                preload_content=False,
            )
            response.close()
    except (urllib3.exceptions.HTTPError, OSError, ValueError) as error:
        cause: BaseException = error
        while cause.__cause__ is not None:
            cause = cause.__cause__
        return getattr(cause, "strerror", None) or type(cause).__name__
    return None if 200 <= response.status < 300 else f"it answered {response.status}"


def _connections(url: str) -> urllib3.PoolManager:
    """Through the proxy that the environment gives for this URL, if any."""
    target = urlsplit(url)
    address = getproxies().get(target.scheme)
    if not address or proxy_bypass(target.netloc):
        return urllib3.PoolManager()
    proxy = urlsplit(address if "://" in address else f"http://{address}")
    login = unquote(f"{proxy.username}:{proxy.password}") if proxy.username and proxy.password else None
    return urllib3.ProxyManager(proxy.geturl(), proxy_headers=urllib3.make_headers(proxy_basic_auth=login))


@contextmanager
def unlogged(names: Iterable[str], keep: Callable[[logging.LogRecord], bool]) -> Iterator[None]:
    """urllib3 logs the path of each request and retry, and a scheduler keeps what is logged."""
    loggers = [logging.getLogger(name) for name in names]
    for logger in loggers:
        logger.addFilter(keep)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeFilter(keep)
