"""The manual's examples run, and it leaves nothing out. `make docs` checks its links."""

import inspect
import re
import shlex
from pathlib import Path

import pytest

import dpstats
import dpstats_jobs
import dpstats_pipeline
from dpstats_jobs._cli import _COMMANDS
from dpstats_jobs.errors import ExitStatus

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")), ROOT / "jobs/examples/README.md"]
BLOCK = re.compile(r'^```(\w*)(?: title="(.*?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)


def examples(page):
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [b for b in blocks if b[1] != "not run" and (b[1] or b[0] in ("python", "console", "text"))]


def without_noise(text):
    """A finding's share is noisy."""
    return re.sub(r"about [\d.]+%", "about N%", text).splitlines()


def name(page):
    return str(page.relative_to(ROOT))


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=name)
def test_examples_run(page, tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    namespace, printed = {}, []
    for language, file, text in examples(page):
        if file:
            Path(file).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(compile(text, name(page), "exec"), namespace)
            printed = []
        elif language == "text":  # Straight after commands, it is some of what they print.
            assert not printed or set(without_noise(text)) <= set(printed)
            printed = []
        else:
            printed = []
            for line in text.replace("\\\n", "").splitlines():
                program, *words = shlex.split(line, comments=True)
                done = cli(*words)
                assert (program, done.returncode) == ("dpstats", 0), done.stderr
                printed += without_noise(done.stdout)


def read(path):
    return (ROOT / path).read_text(encoding="utf-8")


def test_the_readme_lists_every_page():
    """A page that the index leaves out fails the site's build."""
    listed = re.findall(r"\]\((.*?\.md)\)", read("README.md"))
    assert not set(map(name, ROOT.glob("docs/**/*.md"))) - set(listed)


def public_names(module):
    for public in module.__all__:
        yield f"{module.__name__}.{public}"
        if inspect.ismodule(inner := getattr(module, public)):
            yield from public_names(inner)


def test_the_api_reference_has_every_public_name():
    listed = re.findall(r"^\.\. auto\w+:: (.*)", read("docs/reference/api.md"), re.MULTILINE)
    public = [one for package in (dpstats, dpstats_pipeline, dpstats_jobs) for one in public_names(package)]
    assert sorted(listed) == sorted(public)


def test_the_commands_reference_has_every_command_and_exit_status():
    page = read("docs/reference/commands.md")
    assert set(re.findall(r"^```\{command-help\} (\w+)", page, re.MULTILINE)) == set(_COMMANDS)
    assert set(map(int, re.findall(r"^\| (\d+) \|", page, re.MULTILINE))) == {0, *ExitStatus}
