"""Compile each kernel for an H100 without one. `python -m tests.gpu.compiled FOLDER` writes their PTX."""

import inspect
import sys
from pathlib import Path
from unittest import mock

from numba import cuda, types

from dpstats._backends.gpu import kernels

TYPES = {
    int: types.int64,
    float: types.float64,
    bool: types.boolean,
    kernels.Reals: types.float64[::1],
    kernels.Wholes: types.int64[::1],
}


def launched():
    """Each kernel's function, and the types that its annotations stand for."""
    found = [one.py_func for name, one in vars(kernels).items() if hasattr(one, "py_func") and name[0] != "_"]
    return {
        function: tuple(TYPES[one.annotation] for one in inspect.signature(function).parameters.values())
        for function in found
    }


if __name__ == "__main__":
    with (
        mock.patch("numba.cuda.dispatcher.get_current_device", lambda: mock.Mock(compute_capability=(9, 0))),
        # NVRTC, a large library, compiles none of this. Numba only looks for it, and asks it for a list.
        mock.patch("numba.cuda.cuda_paths._get_nvrtc_path"),
        mock.patch("numba.cuda.cudadrv.nvrtc.get_supported_ccs", return_value=((9, 0),)),
    ):
        for function, signature in launched().items():
            ptx, _ = cuda.compile_ptx(function, signature, cc=(9, 0), device=False)
            (Path(sys.argv[1]) / f"{function.__name__}.ptx").write_text(ptx)
