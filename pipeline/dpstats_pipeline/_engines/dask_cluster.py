"""Start a Dask cluster on loopback, or connect to one. Whoever reaches a scheduler can run code on it."""

import logging
import os
import ssl
import tempfile
from contextlib import ExitStack
from dataclasses import astuple, dataclass

from distributed import Client, LocalCluster, Security

from dpstats._execution.owned_folders import owned_folder
from dpstats._statistics.cost import amount
from dpstats.errors import OptionError, RunError
from dpstats_pipeline._engines.cluster_engine import PROCESS_BYTES
from dpstats_pipeline._engines.spawning import require_main_guard
from dpstats_pipeline._storage import Location

_CONNECT_SECONDS = 10
# A terminal sends Ctrl-C to the workers too. Stopping them is the driver's job, once it has tidied up.
_IGNORE_CTRL_C = "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)"


@dataclass(frozen=True)
class TLS:
    """PEM files. The certificate's file may hold the key too."""

    ca: Location | None
    cert: Location | None
    key: Location | None

    def security(self) -> Security | None:
        if not any(astuple(self)):
            return None
        if not (self.ca and self.cert):
            raise OptionError(
                "TLS needs tls_ca and tls_cert. Add tls_key too, unless tls_cert holds the key."
            )
        ca, cert, key = (path and os.path.abspath(os.path.expanduser(path)) for path in astuple(self))
        for name, path in (("tls_ca", ca), ("tls_cert", cert), ("tls_key", key)):
            if path and not os.path.isfile(path):
                raise OptionError(f"{name} must be a file, and there is none at {path}.")
        try:
            ssl.create_default_context(cafile=ca).load_cert_chain(cert, key, password="")
        except OSError as error:
            raise OptionError(
                f"tls_ca, tls_cert and tls_key must be PEM files, and the key must match: {error}"
            ) from None
        roles = ("client", "scheduler", "worker")
        files = {
            f"tls_{role}_{part}": path for role in roles for part, path in (("cert", cert), ("key", key))
        }
        return Security(require_encryption=True, tls_ca_file=ca, **files)


def start_local(owned: ExitStack, workers: int, memory_limit: int) -> Client:
    """A client of a new cluster; closing `owned` stops it and removes its files."""
    require_main_guard()
    if memory_limit < PROCESS_BYTES:
        raise OptionError(
            f"A worker needs {amount(PROCESS_BYTES)} of memory to start, and has {amount(memory_limit)}. "
            "Raise memory_limit (--memory-limit), or use fewer workers."
        )
    # Workers would otherwise spill to a folder that all users share.
    folder = owned.enter_context(owned_folder(tempfile.gettempdir(), "dask-"))
    try:
        cluster = LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            memory_limit=memory_limit,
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


def connect(owned: ExitStack, address: str, security: Security | None) -> Client:
    if security is not None and "://" not in address:
        address = f"tls://{address}"
    if security is not None and not address.startswith(("tls://", "wss://")):
        raise OptionError(f"{address} is not encrypted. With TLS files, the address starts with tls://.")
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, security=security, set_as_default=False)
    except TypeError:  # Dask's own configuration has no TLS files either.
        raise OptionError(f"{address} needs tls_ca, tls_cert and tls_key.") from None
    except OSError:
        trust = "" if security is None else ", with certificates from the same authority as yours"
        raise RunError(
            f"No Dask scheduler answers at {address}. Check the address, and that it runs{trust}."
        ) from None
    except ValueError as error:
        raise OptionError(
            f"{address!r} is not a scheduler's address, such as tcp://host:8786: {error}"
        ) from None
    owned.callback(client.close)
    return client
