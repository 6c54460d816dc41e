"""Run several `dpstats` commands at once, each in a process of its own, after importing only once.

The arguments are a command to rehearse first, which loads all the code.
Each line of input lists commands as JSON: `words`, `kill_at` to have one SIGKILL itself at that step, and
`locks`, false to have it take none. In place of `words`, `job` and `check` ask a `Session` for that check.
The steps are the moments before and after every write to the ledger, every test and every file written.
Each decision is stamped with the process that drew it, so that two can be told apart even when they agree.
"""

import gc
import io
import json
import multiprocessing
import os
import signal
import sys
import tempfile
from contextlib import contextmanager, nullcontext, redirect_stdout
from dataclasses import replace
from pathlib import Path

import psycopg  # noqa: F401
import sqlalchemy.dialects.postgresql  # noqa: F401

from dpstats_jobs import BudgetExhaustedError, Session
from dpstats_jobs._checks import hypothesis
from dpstats_jobs._cli import main
from dpstats_jobs._ledger.database import Database


def in_a_notebook(job, check):
    try:
        with Session(job) as session:
            print(json.dumps(session.check(**check).to_dict()))
    except BudgetExhaustedError as error:
        return error.exit_status
    return 0


def child(order, output, barrier):
    steps = []

    def step(name):
        steps.append(name)
        if len(steps) == order.get("kill_at"):
            os.kill(os.getpid(), signal.SIGKILL)

    def stepped(function, name):
        def wrapper(*arguments, **keywords):
            step(f"before {name}")
            result = function(*arguments, **keywords)
            step(name)
            return result

        return wrapper

    @contextmanager
    def transaction(self, write=False, original=Database.transaction):
        with original(self, write) as connection:
            yield connection
            if write:
                step("before commit")
        if write:
            step("commit")

    decision_of = hypothesis.decision_of
    hypothesis.decision_of = lambda *given: replace(decision_of(*given), subject=f"drawn by {os.getpid()}")
    Database.transaction, os.replace = transaction, stepped(os.replace, "file")
    hypothesis.HypothesisCheck.run = stepped(hypothesis.HypothesisCheck.run, "draw")
    if not order.get("locks", True):
        Database.lock = lambda *_: nullcontext()
    barrier.wait()
    with redirect_stdout(io.StringIO()) as printed:
        status = main(order["words"]) if "words" in order else in_a_notebook(order["job"], order["check"])
    output.write_text(json.dumps({"steps": steps, **json.loads(printed.getvalue() or "{}")}))
    sys.exit(status)


def at_once(orders, folder):
    context = multiprocessing.get_context("fork")
    outputs = [Path(folder, f"child-{index}.json") for index in range(len(orders))]
    barrier = context.Barrier(len(orders))
    children = [
        context.Process(target=child, args=(*pair, barrier)) for pair in zip(orders, outputs, strict=True)
    ]
    for process in children:
        process.start()
    for process in children:
        process.join(120)
        process.kill()
    return [
        {"status": process.exitcode, **(json.loads(output.read_text()) if output.exists() else {})}
        for process, output in zip(children, outputs, strict=True)
    ]


if __name__ == "__main__":
    with redirect_stdout(io.StringIO()):
        assert main(sys.argv[1:]) == 0
    gc.freeze()
    for line in sys.stdin:
        with tempfile.TemporaryDirectory() as folder:
            print(json.dumps(at_once(json.loads(line), folder)), flush=True)
