"""`dpstats reproduce`."""

import csv
import json

import numpy as np
import pytest
from filelock import FileLock
from PIL import Image
from scipy import integrate, stats

import dpstats
from dpstats_jobs._reproduce import pools, runs, sampling
from dpstats_jobs._reproduce.methods import METHODS
from dpstats_jobs._reproduce.panels import Point, all_panels
from dpstats_jobs._reproduce.published import exact_pvalue, published_tally, read_published
from dpstats_jobs._reproduce.tallies import Cell, Rejections
from dpstats_pipeline import DaskEngine

STRONG = ("--panels", "mmd_power_vary_n_appendix", "--points", 1, "--methods", "dp")


@pytest.fixture
def reproduce(cli, tmp_path):
    def run(*words, status=0):
        engine = ("--engine", "threads", "--workers", 1)
        done = cli(
            "reproduce", *engine, "--output", tmp_path / "out", "--n-permutations", 19, "--json", *words
        )
        assert done.returncode == status, done.stderr
        return done.stderr if status else json.loads(done.stdout)

    return run


def bump(u):
    """As the paper prints it."""
    if 0 < u < 0.5:
        return np.exp(1 - 1 / (1 - (4 * u - 1) ** 2))
    return -np.exp(1 - 1 / (1 - (4 * u - 3) ** 2)) if 0.5 < u < 1 else 0.0


@pytest.mark.parametrize("test", ["mmd", "hsic"])
def test_the_samples_have_the_papers_density(test):
    """False alarms: 3e-7."""
    x, y = sampling.draw_uniform(Point("uniform", test, 50_000, 50_000, 2, 0.6, 1), np.random.default_rng(0))
    edges = np.linspace(0, 1, 9)
    mass = np.array([integrate.quad(bump, low, low + 1 / 8)[0] for low in edges[:-1]])
    expected = 1 / 64 + 0.6 * np.outer(mass if test == "hsic" else np.full(8, 1 / 8), mass)
    for column, law in ((0, expected), (1, np.full((8, 8), 1 / 64))):
        counts = np.histogram2d(x[:, column], y[:, column], [4 * edges, 4 * edges])[0]
        assert stats.chisquare(counts.ravel(), 50_000 * law.ravel()).pvalue > 1e-7


def test_every_published_rate_has_its_point(real_data):
    published, panels = read_published(real_data / "published_power.csv"), all_panels()
    for (panel, method), rows in published.items():
        cells = [Cell(panel, point, method, 1999, "") for point in panels[panel].points]
        assert method in panels[panel].methods
        assert sum(published_tally(published, cell) is not None for cell in cells) == len(rows)


def test_the_pooled_test_is_fishers_for_one_point_and_gathers_evidence():
    pair = Rejections(20, 6), Rejections(200, 100)
    one_sided = stats.fisher_exact([[6, 14], [100, 100]], "less").pvalue
    assert exact_pvalue([pair]) == pytest.approx(2 * one_sided)
    assert exact_pvalue([pair] * 6) < 1e-3 < exact_pvalue([pair])


def test_a_study_resumes_and_repeats_nothing(reproduce, monkeypatch, tmp_path):
    calls = []

    def counted(*samples, **options):
        calls.append(1)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return main(*samples, **options)

    main = METHODS["dp"]
    monkeypatch.setitem(METHODS, "dp", counted)
    reproduce(*STRONG, "--runs", 6, status=130)
    assert reproduce(*STRONG, "--runs", 0)["results"][0]["runs"] == 3
    assert reproduce(*STRONG, "--runs", 6, "--max-seconds", 1e-9)["runs_left"] == 2
    report = reproduce(*STRONG, "--runs", 6)
    assert len(calls) == 7 and report["runs_left"] == 0
    with (tmp_path / "out" / "results.csv").open() as file:
        (row,) = csv.DictReader(file)
    assert (row["n"], row["runs"], row["rejections"]) == ("1000", "6", "6")
    with Image.open(tmp_path / "out" / "mmd_power_vary_n.png") as figure:
        assert np.asarray(figure).std() > 0


@pytest.mark.parametrize(("rate", "verdict"), [(1.0, "agrees"), (0.05, "higher")])
def test_the_comparison_can_fail(reproduce, tmp_path, rate, verdict):
    file = tmp_path / "rates.csv"
    file.write_text(f"panel,n,d,amplitude,epsilon,dp\nmmd_power_vary_n_appendix,1000,1,1,3.16228,{rate}\n")
    (found,) = reproduce(*STRONG, "--runs", 4, "--published", file)["agreement"]
    assert (found["published_rate"], found["verdict"]) == (rate, verdict)


def test_every_method_runs_and_sarrm_is_left_out_where_it_cannot(reproduce):
    report = reproduce(
        "--panels", "mmd_power_vary_privacy_high,mmd_renyi*,hsic_level_vary_n", "--points", 1, "--runs", 1
    )
    assert {row["method"] for row in report["results"]} == set(METHODS)
    assert {row["test"] for row in report["results"] if "sarrm" in row["method"]} == {"hsic"}


def test_parkinsons(reproduce, real_data):
    table = real_data / "parkinsons_updrs.data"
    groups = pools.parkinsons(table)
    assert (groups.first.count, groups.second.count, groups.first.width) == (3341, 2534, 19)
    words = ("--panels", "parkinsons_power_vary_corruption_low", "--points", 6, "--methods", "dp")
    assert reproduce(*words, "--runs", 2, "--parkinsons", table)["results"][0]["rejections"] == 2


def test_image_folders_and_arrays_are_counted_apart(reproduce, tmp_path):
    for name, shade in (("a", 10), ("b", 240)):
        (tmp_path / name).mkdir()
        for index in range(3):
            Image.new("RGB", (6, 5), (shade + index,) * 3).save(tmp_path / name / f"{index}.png")
        np.save(tmp_path / f"{name}.npy", np.full((4, 5, 6, 3), shade, np.uint8))
    words = ("--panels", "images_quick", "--points", 3, "--runs", 2, "--images")
    reproduce(*words, tmp_path / "a", tmp_path / "b")
    rows = reproduce(*words, tmp_path / "a.npy", tmp_path / "b.npy")["results"]
    assert [row["rejections"] for row in rows] == [2, 2] and rows[0]["data"] != rows[1]["data"]
    Image.new("RGB", (7, 5)).save(tmp_path / "b" / "9.png")
    assert "one size" in reproduce(*words, tmp_path / "a", tmp_path / "b", status=2)


def test_generated_images_have_celebas_size_and_say_what_they_are():
    generated = pools.images(None)
    x, y = generated.draw(Point("images", "mmd", 2, 3, 0, 0.5, 1), np.random.default_rng(0))
    assert (x.shape, y.shape) == ((2, 3 * 178 * 218), (3, 3 * 178 * 218))
    assert "generated" in generated.label and x.std() > 0


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("--panels", "mmd_level_vary_m"), "No panel matches"),
        (("--methods", "tto"), "--methods cannot be"),
        (("--points", "0"), "positions from 1"),
        (("--points", "9"), "No chosen panel"),
        (("--runs", -1), "--runs must be"),
        (("--panels", "parkinsons*"), "--parkinsons"),
        (("--parkinsons", "absent.csv"), "total_UPDRS"),
        (("--published", "absent.csv"), "published rates"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_written(reproduce, tmp_path, words, message):
    assert message in reproduce(*words, status=2)
    assert not (tmp_path / "out").exists()


def test_a_damaged_or_busy_folder_is_left_alone(reproduce, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "runs.json").write_text('{"version": 99, "cells": []}')
    assert "another version" in reproduce(*STRONG, status=2)
    with FileLock(tmp_path / "out" / ".lock"):
        assert "Another run" in reproduce(*STRONG, status=1)
    assert "99" in (tmp_path / "out" / "runs.json").read_text()


@pytest.mark.filterwarnings("ignore::dpstats.AssumptionWarning")
def test_studies_metrics_and_baselines_run_on_dask(tmp_path):
    x = np.random.default_rng(0).integers(5, size=(300, 1))
    for name, values in (("x", x), ("y", x + 5)):
        np.save(tmp_path / f"{name}.npy", values)
    cell, tallies = Cell("any", Point("images", "mmd", 50, 50, 0, 1.0, 50), "dp", 19, ""), {}
    with DaskEngine(workers=1) as engine:
        options = {"epsilon": 1e5, "engine": engine, "bounds": (0, 9)}
        for metric in ("mean", "total_variation"):
            assert dpstats.ipm_test(x, x + 5, metric=metric, n_permutations=19, **options).reject
        for baseline in (dpstats.baselines.sarrm, dpstats.baselines.u_statistic, dpstats.baselines.tcs_me):
            assert baseline(x, x + 5, **options).reject
        with engine.workspace() as workspace:
            shared = pools.staged(pools.images([str(tmp_path / "x.npy"), str(tmp_path / "y.npy")]), workspace)
            assert sum(runs.batches(workspace, [cell], 3, tallies, {"images": shared})) == 3
    assert tallies == {cell: Rejections(3, 3)}
