"""Start a Spark session, or connect to one. A local one listens on loopback only, and has no web page."""

import logging
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from dpstats._execution.owned_folders import owned_folder
from dpstats.errors import OptionError, RunError

_CONNECT_SECONDS = 10
_PORTS = {"spark": 7077, "sc": 15002}
# Spark replaces a configuration that has no appender with its own.
_NO_LOGS = "appender.no.type = Null\nappender.no.name = no\nrootLogger = off, no\n"
_JAVA = "Spark needs Java 17 or later. Install it (on Debian, openjdk-17-jre-headless), or set JAVA_HOME."


def is_submitted() -> bool:
    """Whether spark-submit started this program, and so has chosen its master and its JVM."""
    return "PYSPARK_GATEWAY_PORT" in os.environ


def open_session(owned: ExitStack, master: str | None, workers: int) -> Any:
    """Closing `owned` stops whatever had to be started."""
    from pyspark import SparkConf, SparkContext
    from pyspark.sql import SparkSession

    # PySpark checks the version of pandas at every turn, though no pandas object is made here.
    warnings.filterwarnings("ignore", "PySpark does not yet fully support pandas")
    _require_answer(master or "")
    if master is not None and master.startswith("sc://"):
        # The builder would switch the whole process over to Spark Connect.
        from pyspark.sql.connect.session import SparkSession as RemoteSession

        session: Any = RemoteSession(master)
        owned.callback(session.stop)
        return session
    owned.enter_context(_without_py4j_tracebacks())
    if (context := SparkContext._active_spark_context) is not None:
        if master not in (None, context.master):
            raise OptionError(f"This process already runs Spark on {context.master}. Pass that session.")
        return SparkSession.builder.getOrCreate()
    settings: dict[str, Any] = {"spark.ui.showConsoleProgress": "false", "spark.ui.enabled": "false"}
    variables = {"PYSPARK_PYTHON": sys.executable}
    if is_submitted():
        SparkContext._ensure_initialized()
        given = dict(SparkConf().getAll())
    else:
        given = {"spark.app.name": "dpstats", "spark.master": f"local[{workers}]"}
        settings |= given | _own_jvm(owned)
    master = master or given.get("spark.master", "local[*]")
    if re.match(r"local|spark://(localhost|127\.0\.0\.1)\b", master):
        settings |= {"spark.driver.host": "127.0.0.1", "spark.driver.bindAddress": "127.0.0.1"}
        variables["SPARK_LOCAL_IP"] = "127.0.0.1"
    settings |= given | {"spark.master": master}
    try:
        with _defaults(variables), _own_interrupts():
            session = SparkSession.builder.config(map=settings).getOrCreate()
    except Exception as error:
        if "JAVA_GATEWAY_EXITED" in str(error):
            raise RunError(f"Spark did not start on {master}: check that master. {_JAVA}") from None
        raise RunError(f"Spark did not start on {master}: {cause(error)}") from None
    owned.callback(_quietly, session.stop)
    return session


def cause(error: BaseException) -> str:
    """The line of a Spark error that says most, without the stack traces around it."""
    lines = [
        line.strip(" :") for line in str(error).splitlines() if re.search(r"\w(Error|Exception): ", line)
    ]
    python = [line for line in lines if re.match(r"\w+Error: ", line)]
    return (python or lines or [f"{type(error).__name__}: {error}".splitlines()[0]])[0][:400]


def _require_answer(master: str) -> None:
    """Spark itself retries for minutes."""
    if not (found := re.match(r"(spark|sc)://([^/]+)", master)):
        return
    for address in found[2].split(","):
        host, port = re.fullmatch(r"\[?(.*?)\]?(?::(\d+))?", address).groups()  # type: ignore[union-attr]
        with suppress(OSError, OverflowError):
            socket.create_connection((host, int(port or _PORTS[found[1]])), _CONNECT_SECONDS).close()
            return
    raise RunError(f"No Spark answers at {found[0]}. Check the address, and that it runs.")


def _own_jvm(owned: ExitStack) -> dict[str, str]:
    """Settings that keep a new JVM quiet, with its files in an owner-only folder."""
    from pyspark import SparkContext

    home = os.environ.get("JAVA_HOME")
    if shutil.which(f"{home}/bin/java" if home else "java") is None:
        raise RunError(_JAVA)
    folder = owned.enter_context(owned_folder(tempfile.gettempdir(), "spark-"))
    if SparkContext._gateway is None:
        owned.callback(_stop_jvm)
    Path(folder, "log4j2.properties").write_text(_NO_LOGS)
    java = f'"-Djava.io.tmpdir={folder}" "-Dlog4j.configurationFile={folder}/log4j2.properties"'
    # This JVM only hands out tasks. Its optimising compiler and parallel collector would take their cores.
    java += " -XX:TieredStopAtLevel=1 -XX:+UseSerialGC"
    return {"spark.driver.extraJavaOptions": java, "spark.driver.memory": "2g"}


def _stop_jvm() -> None:
    """`SparkSession.stop` leaves the JVM running, until its standard input closes."""
    from pyspark import SparkContext

    gateway, SparkContext._gateway, SparkContext._jvm = SparkContext._gateway, None, None
    if gateway is None:
        return
    family = []
    with suppress(psutil.NoSuchProcess):
        family = psutil.Process(gateway.proc.pid).children(recursive=True)
    _quietly(gateway.shutdown)
    gateway.proc.stdin.close()
    try:
        gateway.proc.wait(10)
    except subprocess.TimeoutExpired:
        gateway.proc.kill()
    for process in family:
        with suppress(psutil.NoSuchProcess):
            process.kill()


def _quietly(stop: Any) -> None:
    with suppress(Exception):  # The JVM may have gone first.
        stop()


@contextmanager
def _without_py4j_tracebacks() -> Iterator[None]:
    """If Ctrl-C falls within a call to the JVM, Py4J logs a traceback on the root logger before it raises."""

    def from_elsewhere(record: logging.LogRecord) -> bool:
        return Path(record.pathname).parent.name != "py4j"

    logging.root.addFilter(from_elsewhere)
    try:
        yield
    finally:
        logging.root.removeFilter(from_elsewhere)


@contextmanager
def _defaults(variables: Mapping[str, str]) -> Iterator[None]:
    added = {name: value for name, value in variables.items() if name not in os.environ}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            del os.environ[name]


@contextmanager
def _own_interrupts() -> Iterator[None]:
    """Hold Ctrl-C and SIGTERM until the JVM is known, and can be stopped. Also drop PySpark's handler,
    which would outlive its session."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    previous = {
        number: signal.signal(number, lambda received, _: held.append(received))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
        for received in held[:1]:
            signal.raise_signal(received)
