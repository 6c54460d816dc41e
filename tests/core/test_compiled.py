import os
import subprocess
import sys

import pytest

MODULE = """
from dpstats._compiled import compiled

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
