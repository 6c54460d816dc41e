"""Every public name has a docstring that names its parameters, and an example that runs."""

import dataclasses
import doctest
import importlib
import inspect
import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import dpstats.extension
from dpstats._docstrings import documented
from dpstats.extension import Engine
from dpstats_jobs._cli import main

MODULES = "dpstats dpstats.baselines dpstats.nonprivate dpstats.theory dpstats_pipeline dpstats_jobs"


def members(kind):
    """Its public methods and properties, but those that only an engine's author or dpstats itself calls."""
    for name in dir(kind):
        owner = next(base for base in kind.__mro__ if name in vars(base))
        if name.startswith("_") or not owner.__module__.startswith("dpstats"):
            continue
        member = getattr(kind, name)
        is_hidden = (issubclass(kind, Engine) and hasattr(Engine, name)) or ":meta private:" in text(member)
        if (inspect.isroutine(member) or isinstance(member, property)) and not is_hidden:
            yield name, member


def public():
    for module in map(importlib.import_module, MODULES.split()):
        for name in module.__all__:
            thing = getattr(module, name)
            if not inspect.ismodule(thing):
                yield f"{module.__name__}.{name}", thing
            if inspect.isclass(thing):
                yield from ((f"{module.__name__}.{name}.{key}", one) for key, one in members(thing))


def text(thing):
    """Its own docstring. `inspect.getdoc` would take a base class's."""
    return inspect.cleandoc(thing.__doc__ or "")


def sections(thing):
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", text(thing), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def described(thing, section):
    """The names that have a type, and a description below it."""
    heads = re.findall(r"^(\w[\w, ]*) : .+\n    \S", sections(thing).get(section, ""), re.MULTILINE)
    return [name for head in heads for name in head.split(", ")]


PUBLIC = dict(public())
CALLABLE = {name: thing for name, thing in PUBLIC.items() if callable(thing)}
RESULTS = {name: thing for name, thing in CALLABLE.items() if dataclasses.is_dataclass(thing)}
ERRORS = {name for name, thing in CALLABLE.items() if inspect.isclass(thing) and issubclass(thing, Exception)}
# An inherited method is run once.
EXAMPLES = {
    name: thing for thing, name in {thing: name for name, thing in reversed(CALLABLE.items())}.items()
}


def test_every_public_name_has_a_docstring():
    assert {"dpstats.Watch.ended", "dpstats_pipeline.DaskEngine.close", "dpstats.theory.mmd_null"} < set(
        PUBLIC
    )
    assert not [name for name, thing in PUBLIC.items() if not text(thing)]


@pytest.mark.parametrize("name", sorted(CALLABLE.keys() - RESULTS.keys() - ERRORS))
def test_every_parameter_is_named_and_described(name):
    thing = CALLABLE[name]
    parameters = inspect.signature(thing).parameters.values()
    assert not [one for one in parameters if one.kind in (one.VAR_KEYWORD, one.VAR_POSITIONAL)]
    assert sorted(described(thing, "Parameters")) == sorted({one.name for one in parameters} - {"self"})
    if not inspect.isclass(thing) and thing.__annotations__["return"] is not None:
        assert "Returns" in sections(thing)


@pytest.mark.parametrize("name", sorted(CALLABLE.keys() - RESULTS.keys() - ERRORS))
def test_a_stated_default_is_the_signatures(name):
    parameters = inspect.signature(CALLABLE[name]).parameters
    section = sections(CALLABLE[name]).get("Parameters", "")
    for head, stated in re.findall(r"^(\w[\w, ]*) : .*, default (.+)", section, re.MULTILINE):
        assert {parameters[one].default for one in head.split(", ")} == {eval(stated)}, head


@pytest.mark.parametrize("name", RESULTS)
def test_every_field_of_a_result_is_described(name):
    fields = {one.name for one in dataclasses.fields(RESULTS[name]) if not one.name.startswith("_")}
    assert {one for kind in RESULTS[name].__mro__ for one in described(kind, "Attributes")} == fields


@pytest.mark.parametrize("name", ["dpstats", *sorted(EXAMPLES)])
def test_the_example_runs(name, tmp_path, monkeypatch):
    """The noise is real. Each example has effects so large that it fails by chance less than once in 1e6."""
    if "Spark" in name:
        home = os.environ.get("JAVA_HOME")
        if shutil.which(f"{home}/bin/java" if home else "java") is None:
            (pytest.fail if os.environ.get("CI") else pytest.skip)("the Spark tests need Java 17 or later")
    monkeypatch.chdir(tmp_path)
    source = sections(EXAMPLES.get(name, dpstats)).get("Examples", "")
    example = doctest.DocTestParser().get_doctest(source, {"__name__": "example"}, name, None, 0)
    report = []
    ran = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS).run(example, out=report.append)
    assert ran.attempted and not ran.failed, "".join(report) or "It has no example."


@pytest.mark.parametrize("name", [name for name in CALLABLE if inspect.isclass(CALLABLE[name])])
def test_a_class_goes_by_its_public_name(name):
    """The site would show an alias without its docstring."""
    assert name.endswith(f".{CALLABLE[name].__name__}")


def test_the_extension_interface_says_what_each_name_is_for():
    assert set(re.findall(r"`(\w+)`", text(dpstats.extension))) == set(dpstats.extension.__all__)


def test_the_package_and_the_command_have_the_readmes_tagline(capsys):
    root = Path(__file__).parents[1]
    tagline = re.search(r"^\*\*(.+)\.\*\*$", (root / "README.md").read_text("utf-8"), re.MULTILINE)[1]
    assert tomllib.loads((root / "pyproject.toml").read_text("utf-8"))["project"]["description"] == tagline
    main(["--help"])
    for shown in (dpstats.__doc__, capsys.readouterr().out):
        assert tagline in " ".join(shown.split())


def test_a_description_comes_from_the_nearest_source_and_follows_the_signature():
    @documented("b, c, d : int\n    Shared.\nalpha : float\n    Nearer.", options={"alpha": 1, "a": 2})
    def function(d, a, *, b=0, progress=False, **options):
        """Summary.

        Parameters
        ----------
        a : str
            Own.

        Returns
        -------
        b : dict
            No parameter.
        """
        return options

    assert str(inspect.signature(function)) == "(d, a, *, b=0, progress=False, alpha=1)"
    assert re.fullmatch(
        r"d, b : int\s+Shared.\na : str\s+Own.\nprogress : .*\s+Show .*\nalpha : float\s+Nearer.\n\n",
        sections(function)["Parameters"],
    )
    assert function(1, 2, unknown=3) == {"unknown": 3}


def test_the_signatures_survive_without_docstrings():
    code = (
        "import inspect, dpstats; assert dpstats.Watch.mmd_test.__doc__ is None;"
        "assert 'bandwidth' in inspect.signature(dpstats.Watch.mmd_test).parameters"
    )
    subprocess.run([sys.executable, "-OO", "-B", "-c", code], check=True)
