"""Calling a system's own command-line client. No shell is involved."""

import shutil
import subprocess
from collections.abc import Sequence

from dpstats.errors import InputError, RunError
from dpstats_jobs._submit.masking import mask

_PATIENCE = 120  # Seconds.


class ClientError(RunError):
    """The client ran, and reported a failure."""


def locate(program: str) -> str:
    if path := shutil.which(program):
        return path
    how = ' (pip install ".[spark]")' if program == "spark-submit" else ""
    raise InputError(
        f"`{program}` is not on the PATH. Install it{how}, or submit from a machine that has it; "
        "`dpstats submit --dry-run` shows what it would be given."
    )


def call(words: Sequence[str], text: str = "") -> str:
    """Run the client with `text` as its input, and return its output."""
    try:
        done = subprocess.run(
            [locate(words[0]), *words[1:]],
            input=text,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            timeout=_PATIENCE,
        )
    except subprocess.TimeoutExpired:
        raise RunError(
            f"`{words[0]}` did not answer in {_PATIENCE} s. Check that the cluster is reachable, "
            "and whether it acted on the request."
        ) from None
    if done.returncode != 0:
        raise ClientError(f"`{words[0]}` failed: {mask(done.stderr.strip() or done.stdout.strip())}")
    return done.stdout
