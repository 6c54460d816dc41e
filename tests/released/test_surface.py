"""The public surface of version 0.1.0, which v0_1_0/surface.json holds. It may grow, but never shrink."""

import dataclasses
import importlib
import inspect
import json
import re
from pathlib import Path

import pytest

RELEASED = Path(__file__).with_name("v0_1_0")
SURFACE = json.loads((RELEASED / "surface.json").read_text(encoding="utf-8"))


def resolve(name):
    module, _, attribute = name.partition(":")
    module = importlib.import_module(module)
    assert attribute in module.__all__
    return getattr(module, attribute)


def parameters(function):
    """The positional parameters in order, and then the others, each as `name` or `name=default`."""
    positional, others = [], []
    for one in inspect.signature(function).parameters.values():
        if one.name != "self" and not one.name.startswith("_"):
            is_positional = one.kind in (one.POSITIONAL_ONLY, one.POSITIONAL_OR_KEYWORD)
            (positional if is_positional else others).append(str(one.replace(annotation=one.empty)))
    # A signature may spell out the names that `**options` takes.
    code = getattr(function, "__code__", None)
    rest = code and inspect.getargs(code).varkw
    return positional, others + [f"**{rest}"] * bool(rest)


def describe(thing):
    """What a caller can rely on, as lists of words."""
    if inspect.ismodule(thing) or not callable(thing):
        return {}
    if not inspect.isclass(thing):
        return dict(zip(("positional", "keywords"), parameters(thing), strict=True))
    if issubclass(thing, Exception):
        status = [str(thing.exit_status)] if hasattr(thing, "exit_status") else []
        return {"bases": [base.__name__ for base in thing.__mro__[1:-2]], "exit_status": status}
    members = [name for name in dir(thing) if not name.startswith("_") or name in ("__enter__", "__exit__")]
    positional, keywords = parameters(thing)
    if dataclasses.is_dataclass(thing):  # Results are read and not built, so a property serves as a field.
        return {"fields": positional + keywords + members, "members": members}
    return {"positional": positional, "keywords": keywords, "members": members}


def flags(cli, command):
    done = cli(*command.split(), "--help")
    assert done.returncode == 0, done.stderr
    # Only where a flag is defined, since another flag's help may mention it.
    definitions = re.findall(r"^  (-\S+(?: \S+)*)", done.stdout, re.MULTILINE)
    return {flag for line in definitions for flag in re.findall(r"(?:^|, )(--?[a-z][\w-]*)", line)}


def paths(document, prefix=""):
    """Every key of a document, as in `checks[].name`."""
    if isinstance(document, list):
        return {path for item in document for path in paths(item, f"{prefix}[]")}
    if isinstance(document, dict):
        named = {f"{prefix}.{key}".lstrip("."): value for key, value in document.items()}
        return set(named).union(*(paths(value, name) for name, value in named.items()))
    return set()


def document_keys(cli, site, command):
    site.arrive("2026-03-01")
    if command.startswith("ledger"):
        assert cli("ledger", site.job, "--grant", "visits=1", "--reason", "Approved").returncode == 0
    tables = [site.folder / "reference.csv", site.folder / "visits" / "2026-03-01.csv"]
    words = {
        "JOB": [site.job],
        "DATE": ["--date", "2026-03-01"],
        "TABLES": [*tables, "--columns", "age,stay", "--engine", "threads", "--workers", 2],
    }
    done = cli(*(part for word in command.split() for part in words.get(word, [word])), "--json")
    assert done.returncode == 0, done.stderr
    return paths(json.loads(done.stdout))


@pytest.mark.parametrize("name", SURFACE["names"])
def test_a_public_name_is_used_as_before(name):
    found, old = describe(resolve(name)), {key: text.split() for key, text in SURFACE["names"][name].items()}
    if "positional" in old:
        before, now = old.pop("positional"), found["positional"]
        assert now[: len(before)] == before
        found["keywords"] += now[len(before) :]
        added = set(found["keywords"]) - set(old["keywords"])
        assert all("=" in word or word.startswith("*") for word in added), "A new parameter needs a default."
    for key, words in old.items():
        assert set(words) <= set(found[key])


@pytest.mark.parametrize("command", SURFACE["flags"])
def test_a_command_keeps_its_flags(cli, command):
    assert set(SURFACE["flags"][command].split()) <= flags(cli, command)


def test_every_job_key_is_accepted(cli, site):
    site.job.write_bytes((RELEASED / "every_key.toml").read_bytes())
    done = cli("ledger", site.job)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("command", SURFACE["documents"])
def test_a_json_document_keeps_its_keys(cli, site, command):
    lost = set(SURFACE["documents"][command].split()) - document_keys(cli, site, command)
    withheld = r"(checks\[\]\.result\.)?(sizes|sensitivity|noise_scale)"  # The changelog has the step.
    assert not [key for key in lost if not re.fullmatch(withheld, key)]
