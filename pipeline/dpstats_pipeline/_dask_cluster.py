"""Start a Dask cluster on loopback, or connect to one. Whoever reaches a scheduler can run code on it."""

import logging
import multiprocessing
import tempfile
from contextlib import ExitStack

from distributed import Client, LocalCluster

from dpstats._execution.threads import usable_cores
from dpstats.errors import OptionError, RunError

_CONNECT_SECONDS = 10
# A terminal sends Ctrl-C to the workers too. Stopping them is the driver's job, once it has tidied up.
_IGNORE_CTRL_C = "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)"


def start_local(owned: ExitStack, workers: int | None, memory_limit: int | str | None) -> Client:
    """A client of a new cluster; closing `owned` stops it and removes its files."""
    if getattr(multiprocessing.current_process(), "_inheriting", False):
        raise RunError('Dask workers import your script: put its work under `if __name__ == "__main__":`.')
    # Workers would otherwise spill to a folder that all users share.
    folder = owned.enter_context(
        tempfile.TemporaryDirectory(prefix="dpstats-dask-", ignore_cleanup_errors=True)
    )
    try:
        cluster = LocalCluster(
            n_workers=workers or usable_cores(),
            threads_per_worker=1,
            memory_limit=memory_limit or "auto",
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "local_directory": folder},
            local_directory=folder,
            preload=[_IGNORE_CTRL_C],
            silence_logs=logging.CRITICAL,
        )
    except RuntimeError as error:
        raise RunError(
            f"The local Dask cluster did not start ({error}). In a script, put the work under "
            '`if __name__ == "__main__":`.'
        ) from None
    owned.callback(cluster.close)
    client = Client(cluster, set_as_default=False)
    owned.callback(client.close)
    return client


def connect(owned: ExitStack, address: str) -> Client:
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except OSError:
        raise RunError(
            f"No Dask scheduler answers at {address}. Check the address, and that it runs."
        ) from None
    except ValueError as error:
        raise OptionError(
            f"{address!r} is not a scheduler's address, such as tcp://host:8786: {error}"
        ) from None
    owned.callback(client.close)
    return client
