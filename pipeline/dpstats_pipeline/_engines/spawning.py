"""Local workers are spawned, and so import the user's script."""

import multiprocessing

from dpstats.errors import RunError


def require_main_guard() -> None:
    """Stop a worker that is doing the script's work instead of starting."""
    if getattr(multiprocessing.current_process(), "_inheriting", False):
        raise RunError('Dask workers import your script: put its work under `if __name__ == "__main__":`.')
