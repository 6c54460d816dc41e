import json
import shutil
import sys
from pathlib import Path

import numpy as np
import psutil
import pyspark
import pytest

from dpstats import DataError, OptionError, RunError, nonprivate
from dpstats_pipeline import SparkEngine
from dpstats_pipeline._engines import spark as _spark
from dpstats_pipeline._engines import spark_session as _spark_session
from tests.pipeline.probes import Count, free_port, listening_hosts, started, total

X, Y = np.random.default_rng(6).normal(size=(2, 300, 2))

SUBMITTED = """
import json, pathlib, sys
import numpy as np
from dpstats import nonprivate
from dpstats_pipeline import SparkEngine
from tests.pipeline.probes import Fatal, resized, watch

folder = pathlib.Path(sys.argv[1])
with SparkEngine(scratch=folder / "scratch") as engine:
    resized(engine, tile_rows=100)
    watch(engine, lambda work, _: work.resumable and Fatal(work, folder / "grave", jvm=True))
    found = nonprivate.mmd_statistics(*np.load(folder / "data.npy"), seed=1, engine=engine)
    (folder / "found.json").write_text(json.dumps([engine._session.sparkContext.master, found.tolist()]))
"""


def test_our_session_listens_on_loopback_only(spark, scratch):
    total(SparkEngine(spark, scratch=scratch), Count(4))
    jvm = psutil.Process(spark.sparkContext._gateway.proc.pid)
    assert listening_hosts([psutil.Process(), jvm, *jvm.children(recursive=True)]) <= {"127.0.0.1", "::1"}
    assert listening_hosts([jvm])
    assert spark.sparkContext.uiWebUrl is None


def test_the_sum_is_a_tree_on_the_executors(spark, scratch, monkeypatch):
    collected, collect = [], _spark.collect
    monkeypatch.setattr(_spark, "collect", lambda *given: collected.extend(collect(*given)) or collected)
    assert total(SparkEngine(spark, scratch=scratch), Count(17 * 32))["sum"] == sum(range(17 * 32))
    assert len(collected) == 2  # Of 17 partitions, by way of 5.


def test_a_running_session_is_borrowed_and_left_running(spark, scratch):
    with SparkEngine(scratch=scratch) as engine:
        assert total(engine, Count(4))["sum"] == 6
    assert spark.range(3).count() == 3
    with pytest.raises(OptionError, match="already runs Spark"):
        total(SparkEngine("local[7]", scratch=scratch), Count(4))


def test_other_errors_name_their_cause(spark, scratch):
    with pytest.raises(RunError, match=r"Spark job failed.*ZeroDivisionError: odd$"):
        total(SparkEngine(spark, scratch=scratch), Count(1, error=ZeroDivisionError("odd")))


def test_spark_connect(spark, connect_port, scratch):
    with SparkEngine(f"sc://127.0.0.1:{connect_port}", scratch=scratch) as engine:
        assert engine.resources().slots == 2
        frame = engine._session.range(300).selectExpr("sin(id) a", "cos(id) b")
        local = np.sin(np.arange(300)), np.cos(np.arange(300))
        found = nonprivate.hsic_statistics(
            frame.select("a"), frame.select("b"), scale=1, seed=1, engine=engine
        )
        np.testing.assert_allclose(
            found, nonprivate.hsic_statistics(*local, scale=1, seed=1), rtol=0, atol=1e-9
        )
        with pytest.raises(DataError, match=r"^(row 7 ){200}$"):
            total(engine, Count(1, error=DataError("row 7 " * 200)))


def test_spark_submit_to_a_standalone_cluster_that_loses_an_executor(java, tmp_path, scratch):
    """`local-cluster` is Spark's standalone master and worker, with a JVM for each executor."""
    np.save(tmp_path / "data.npy", [X, Y])
    (tmp_path / "job.py").write_text(SUBMITTED)
    master, quick = "local-cluster[1,1,1024]", "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"
    home = Path(pyspark.__file__).parent
    words = [home / "bin" / "spark-submit", "--master", master, tmp_path / "job.py", tmp_path]
    variables = {"SPARK_HOME": home, "SPARK_LOCAL_IP": "127.0.0.1", "PYSPARK_PYTHON": sys.executable}
    with started(words, JAVA_TOOL_OPTIONS=quick, SPARK_SCALA_VERSION="2.13", **variables) as process:
        output, errors = process.communicate(timeout=600)
    assert process.returncode == 0, output + errors[-3000:]
    used, found = json.loads((tmp_path / "found.json").read_text())
    assert used == master
    assert (tmp_path / "grave").exists()
    np.testing.assert_allclose(found, nonprivate.mmd_statistics(X, Y, seed=1), rtol=0, atol=1e-9)


@pytest.mark.parametrize("scheme", ["spark", "sc"])
def test_an_unreachable_master(scheme, scratch):
    with pytest.raises(RunError, match="No Spark answers"):
        nonprivate.mmd_test(X, Y, engine=SparkEngine(f"{scheme}://127.0.0.1:{free_port()}", scratch=scratch))


def test_without_java(monkeypatch):
    monkeypatch.setattr(shutil, "which", lambda _: None)
    with pytest.raises(RunError, match="Java 17"):
        _spark_session._own_jvm(None)


@pytest.mark.parametrize(
    "settings",
    [{"session": 3}, {"session": "locall"}, {"session": "yarn", "workers": 2}, {"memory_limit": "x"}],
)
def test_bad_settings(settings):
    with pytest.raises(OptionError):
        SparkEngine(**settings)


@pytest.mark.parametrize(("text", "size"), [("2g", 2**31), ("512", 2**29), ("3MB", 3 * 2**20)])
def test_sparks_sizes(text, size):
    assert _spark.memory_size("size", _spark._spark_size(text)) == size
