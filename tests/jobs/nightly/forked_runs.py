"""Run several `dpstats` commands at once, each in a process of its own, after importing only once.

Standard input lists them as JSON: `words`, and `kill_at` to have one SIGKILL itself at that step. The steps
are the moments before and after every write to the ledger, every test and every file written. Each decision
is stamped with the process that drew it, so that two decisions can be told apart even when they agree.
"""

import io
import json
import multiprocessing
import os
import signal
import sys
from contextlib import contextmanager, redirect_stdout
from pathlib import Path

import numpy as np

import dpstats
from dpstats_jobs._cli import main
from dpstats_jobs._ledger.database import Database
from dpstats_jobs._suite import runner, samples


def child(order, output, barrier):
    steps = []

    def step(name):
        steps.append(name)
        if len(steps) == order.get("kill_at"):
            os.kill(os.getpid(), signal.SIGKILL)

    def stepped(function, name):
        def wrapper(*arguments):
            step(f"before {name}")
            result = function(*arguments)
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

    document = runner.release_document
    runner.release_document = lambda *arguments: document(*arguments) | {"drawn_by": os.getpid()}
    Database.transaction, os.replace = transaction, stepped(os.replace, "file")
    samples.Trial.run = stepped(samples.Trial.run, "draw")
    barrier.wait()
    with redirect_stdout(io.StringIO()) as printed:
        status = main(order["words"])
    output.write_text(json.dumps({"steps": steps, **json.loads(printed.getvalue())}))
    sys.exit(status)


if __name__ == "__main__":
    orders, context = json.load(sys.stdin), multiprocessing.get_context("fork")
    dpstats.mmd_test(np.eye(20), np.eye(20), epsilon=1)  # Loads the compiled code.
    outputs = [Path(sys.argv[1], f"child-{index}.json") for index in range(len(orders))]
    barrier = context.Barrier(len(orders))
    children = [context.Process(target=child, args=(*pair, barrier)) for pair in zip(orders, outputs, strict=True)]
    for process in children:
        process.start()
    for process in children:
        process.join()
    results = [
        {"status": process.exitcode, **(json.loads(output.read_text()) if output.exists() else {})}
        for process, output in zip(children, outputs, strict=True)
    ]
    print(json.dumps(results))
