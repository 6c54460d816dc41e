"""A run as a Spark application, through spark-submit.

The driver stays on this machine (client mode), beside the job file and the ledger. So it is followed and
stopped as a local run is, whatever the cluster manager.
"""

import os
import shlex
import shutil
import sys
import sysconfig
from pathlib import Path

import dpstats_jobs
from dpstats.errors import OptionError
from dpstats_jobs._config.environment import expand
from dpstats_jobs._submit.client import locate
from dpstats_jobs._submit.local import cancel, logs, start, status
from dpstats_jobs._submit.submissions import Handle
from dpstats_jobs._submit.systems import Request

__all__ = ["cancel", "describe", "logs", "status", "submit"]


def describe(request: Request) -> str:
    return shlex.join(["spark-submit", *_arguments(request.masked())])


def submit(request: Request) -> Handle:
    arguments = _arguments(request)
    # pip puts spark-submit beside this Python, which need not be on the PATH.
    places = [os.path.join(home, "bin") for home in [os.environ.get("SPARK_HOME")] if home]
    places += [os.environ.get("PATH", ""), sysconfig.get_path("scripts")]
    program = shutil.which("spark-submit", path=os.pathsep.join(places)) or locate("spark-submit")
    defaults = {"PYSPARK_PYTHON": sys.executable}
    if _master(request).startswith("local"):
        defaults["SPARK_LOCAL_IP"] = "127.0.0.1"
    variables = {name: os.environ.get(name, value) for name, value in defaults.items()}
    # PYTHONSAFEPATH keeps the folder of __main__.py off the import path.
    variables |= {"PYSPARK_DRIVER_PYTHON": sys.executable, "PYTHONSAFEPATH": "1"}
    return start(request.submission, [program, *arguments], variables)


def _master(request: Request) -> str:
    master = request.settings.get("master") or expand(request.job.engine.get("master")) or "local[*]"
    if master.startswith("sc://"):
        raise OptionError("spark-submit cannot start a run on Spark Connect. Use --via local for this job.")
    return master


def _arguments(request: Request) -> list[str]:
    return [
        *request.client_options,
        f"--master={_master(request)}",
        "--deploy-mode=client",
        f"--name=dpstats-{request.submission.run}",
        str(Path(dpstats_jobs.__file__).with_name("__main__.py")),
        *request.run_words(),
    ]
