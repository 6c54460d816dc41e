import os
import subprocess
import sys

import numpy as np
import pytest

MODULE = """
from dpstats._backends.cpu.compiled import compiled

@compiled
def double(value):
    return 2 * value

print(double(21), sum(double.stats.cache_hits.values()))
"""


@pytest.mark.parametrize(("home_is_writable", "second_run"), [(True, "42 1"), (False, "42 0")])
def test_a_read_only_install_caches_elsewhere_or_just_compiles(tmp_path, home_is_writable, second_run):
    """A file in a folder's place makes it unwritable even to root."""
    (tmp_path / "loop.py").write_text(MODULE)
    (tmp_path / "__pycache__").touch()
    home = tmp_path / "home"
    home.mkdir() if home_is_writable else home.touch()
    environment = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA")}
    environment |= {"HOME": str(home), "XDG_CACHE_HOME": str(home)}
    command = [sys.executable, tmp_path / "loop.py"]
    runs = [subprocess.check_output(command, env=environment, text=True).strip() for _ in range(2)]
    assert runs == ["42 0", second_run]


STATISTICS = """
import numpy as np
from dpstats import nonprivate

x, y = np.random.default_rng(0).normal(size=(2, 301, 50))
for columns, method in ((3, "exact"), (50, "exact"), (3, "features")):
    print(*nonprivate.mmd_statistics(x[:, :columns], y[:, :columns], method=method, seed=1, n_permutations=3))
"""


def test_a_processor_with_narrower_vectors_gives_the_same_statistics(tmp_path):
    """The loops take their widths from the processor, and a cluster may mix processors."""
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    own, narrow = (
        np.loadtxt(
            subprocess.check_output([sys.executable, "-c", STATISTICS], env=os.environ | more).splitlines()
        )
        for more in ({}, generic)
    )
    np.testing.assert_allclose(narrow[:2], own[:2], rtol=0, atol=1e-12)
    np.testing.assert_allclose(narrow[2], own[2], rtol=0, atol=1e-6)


def test_no_cache_file_is_reused_for_other_source_or_another_processor(tmp_path):
    """Numba writes its index first, so after a failed write a reused name would hold the wrong code."""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    for comment, more in (("", {"NUMBA_CPU_NAME": "generic"}), ("# Newer.", {})):
        (tmp_path / "loop.py").write_text(MODULE + comment)
        subprocess.check_output([sys.executable, tmp_path / "loop.py"], env=environment | more)
    assert len(list(tmp_path.glob("cache/**/*.nbc"))) == 2


def test_a_number_imported_from_another_file_is_never_stale(tmp_path):
    (tmp_path / "loop.py").write_text("from other import FACTOR" + MODULE.replace("2 *", "FACTOR *"))
    runs = []
    for factor in (2, 10, 10):
        (tmp_path / "other.py").write_text(f"FACTOR = {factor}")
        runs.append(subprocess.check_output([sys.executable, tmp_path / "loop.py"], text=True).strip())
    assert runs == ["42 0", "210 0", "210 1"]


def test_processes_that_race_to_cache_two_signatures_write_two_files(tmp_path):
    """Without an index, the second process sees what it would while the first was still compiling."""
    (tmp_path / "loop.py").write_text("import json, sys" + MODULE.replace("21", "json.loads(sys.argv[1])"))
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    for argument in ("21", "21.0"):
        subprocess.check_output([sys.executable, tmp_path / "loop.py", argument], env=environment)
        next(tmp_path.glob("cache/**/*.nbi")).unlink()
    assert len(list(tmp_path.glob("cache/**/*.nbc"))) == 2
