"""Running commands in this process, for the benchmarks of whole jobs."""

import contextlib
import io
import json
from pathlib import Path
from typing import Any

from dpstats_jobs._cli import main

SITES = 'by = { site = ["s0", "s1", "s2", "s3", "s4", "s5", "s6", "s7"] }\n'


def output(*words: object) -> str:
    with (
        contextlib.redirect_stdout(io.StringIO()) as printed,
        contextlib.redirect_stderr(io.StringIO()) as log,
    ):
        if status := main(list(map(str, words))):
            raise SystemExit(f"dpstats {words[0]} ended with status {status}.\n{log.getvalue()}")
    return printed.getvalue()


def watch(folder: Path, table: Path, *flags: str, more: str = "") -> Path:
    """The job that `init` writes for a budget of 3, with `more` keys for its check."""
    folder.mkdir()
    output("init", table, "--watch", "--budget", 3, "-o", job := folder / "job.toml", *flags)
    job.write_text(job.read_text(encoding="utf-8") + more, encoding="utf-8")
    return job


def decisions(job: Path, first: object, last: object, *flags: object) -> list[dict[str, Any]]:
    return json.loads(output("run", job, "--from", first, "--to", last, "--json", *flags))["checks"]
