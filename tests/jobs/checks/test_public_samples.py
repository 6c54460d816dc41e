"""A job saves noise against a public dataset, and only the dataset can say that it is public."""

import numpy as np
import pytest


def noise_over_the_papers(project):
    project.drift["size"] = [300, 1200] if project.drift["x"]["dataset"] == "reference" else [1200, 300]
    done = project.run(1)
    assert done.returncode == 0, done.stderr
    result = done.checks[0]["result"]
    return result["noise_scale"] / (2 * result["sensitivity"])


@pytest.mark.parametrize("public", ["x", "y"])
def test_a_smaller_public_side_saves_noise(project, public):
    if public == "y":
        project.drift |= {"x": project.drift["y"], "y": project.drift["x"]}
    project.nights(1, rows=1200)
    assert noise_over_the_papers(project) == pytest.approx(5 / 8, rel=1e-4)


def test_two_private_sides_save_none(project):
    reference = project.settings["datasets"]["reference"]
    del reference["public"]
    reference["budget"] = {"epsilon": 5}
    project.nights(1, rows=1200)
    assert noise_over_the_papers(project) == pytest.approx(1, rel=1e-4)


def test_people_whose_presence_is_protected_save_none(project):
    project.visits["unit"] = project.settings["datasets"]["reference"]["unit"] = "id"
    project.drift["size"] = [100, 400]
    project.table("reference.csv", id=np.arange(300))
    project.nights(1, rows=1200, id=np.arange(1200))
    assert noise_over_the_papers(project) == pytest.approx(1, rel=1e-4)


def test_no_check_can_call_a_sample_public(project):
    project.nights(1)
    words = "mmd", "reference", "visits", "--epsilon", 1, "--date", project.day(1), "--public", "y"
    asked = project.cli(*words, "--job", project.file)
    assert project.spent == 0
    project.drift["public"] = "y"
    for done in (asked, project.run(1)):
        assert done.returncode == 2 and "cannot call a sample public" in done.stderr


def test_half_of_a_table_whose_presence_is_protected_cannot_be_public(project):
    flags = "--split ward --epsilon 1 --size 50 --public x --engine threads"
    done = project.cli("mmd", project.folder / "reference.csv", *flags.split())
    assert done.returncode == 2 and "--public does not apply" in done.stderr
