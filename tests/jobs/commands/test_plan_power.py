import json

import numpy as np
import pytest

import dpstats


@pytest.fixture
def plan(cli, tmp_path):
    def run(test, rows, *flags):
        for name in "xy":
            np.save(tmp_path / f"{name}.npy", np.zeros((rows, 3)))
        done = cli("plan", test, tmp_path / "x.npy", tmp_path / "y.npy", "--engine", "threads", *flags)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)["power"] if "--json" in flags else done.stdout

    return run


@pytest.mark.parametrize("test", ["mmd", "hsic"])
def test_plan_shows_the_power(plan, test):
    found = plan(test, 800, "--epsilon", 1, "--json")

    def power(shift):
        return dpstats.power(test=test, n=800, columns=3, shift=shift, epsilon=1, scale="private")

    assert found["by_shift"] == pytest.approx({"0.1": power(0.1), "0.5": power(0.5)})
    assert power(found["smallest_shift"]) == pytest.approx(0.8, abs=0.005)
    assert found["warnings"] == []
    assert f"Power:        {power(0.1):.0%} at 0.1" in plan(test, 800, "--epsilon", 1)


@pytest.mark.parametrize("test", ["mmd", "hsic"])
def test_plan_shows_the_power_for_one_column_of_many(plan, test):
    found = plan(test, 800, "--epsilon", 1, "--json")

    def power(shift):
        return dpstats.power(
            test=test, n=800, columns=3, shifted_columns=1, shift=shift, epsilon=1, scale="private"
        )

    assert found["by_shift_in_one_column"] == pytest.approx({"0.1": power(0.1), "0.5": power(0.5)})
    assert power(found["smallest_shift_in_one_column"]) == pytest.approx(0.8, abs=0.005)
    assert "(shift of one column alone)" in plan(test, 800, "--epsilon", 1)


def test_plan_warns_of_a_hopeless_test(plan):
    shown = plan("mmd", 30, "--epsilon", 0.05)
    assert "almost no chance to reject" in shown and "80% never" in shown
    tolerant = plan("mmd", 800, "--epsilon", 1, "--effect-epsilon", 1, "--min-effect", 0.9)
    assert "lower min_effect" in tolerant


def test_plan_warns_of_unreliable_scales(plan):
    assert "Declare bounds" in plan("mmd", 50, "--epsilon", 1, "--scale", "private")
    assert "Warning" not in plan("mmd", 5000, "--epsilon", 1, "--scale", "private")


def test_bounds_lower_the_noise_of_a_wide_kernel(plan):
    wide = ("mmd", 300, "--epsilon", 0.5, "--bandwidth", 30, "--json")
    assert plan(*wide, "--bounds", "0:4")["by_shift"]["0.5"] > plan(*wide)["by_shift"]["0.5"] + 0.3


def test_plan_works_where_there_is_no_power_to_show(plan):
    assert plan("mmd", 100, "--nonprivate", "--json") is None
    assert "outside the range" in plan("mmd", 100, "--epsilon", 1, "--bandwidth", 0.001)


def test_a_table_with_categories_and_people(cli, tmp_path):
    rows = [f"{i // 2},{i % 7}.5,{'abc'[i % 3]},{'uv'[i // 200]}" for i in range(400)]
    (tmp_path / "t.csv").write_text("\n".join(["id,size,kind,group", *rows]))
    flags = "--split group --columns size,kind --unit id --rows-per-unit 2 --per-column --epsilon 8"
    done = cli("plan", "mmd", tmp_path / "t.csv", *flags.split(), "--engine", "threads")
    assert "Power:" not in done.stdout and "depends on the number of people" in done.stdout
    flags += " --size 200"
    done = cli("plan", "mmd", tmp_path / "t.csv", *flags.split(), "--engine", "threads", "--json")
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)["power"]["by_shift"]
    assert 0.05 < found["0.1"] < 0.9 < found["0.5"]


def test_the_plan_of_a_watch_shows_the_noise_that_its_run_adds(new_watch):
    found = []
    for unit in ({"unit": "id"}, {}):
        watch = new_watch(f"watch{len(unit)}")
        del watch.visits["unit"]
        watch.visits |= unit
        watch.nights(0, 1)
        done = watch.cli("plan", watch.file, "--date", watch.day(1), "--json")
        found.append(json.loads(done.stdout)["checks"][0])
    people, rows = found
    assert rows["noise_scale"] == pytest.approx(2 * people["noise_scale"])
    assert "doubled" in rows["notes"][-1] and "doubled" not in str(people["notes"])
