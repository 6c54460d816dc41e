"""The manual stays true: its examples run, its links lead somewhere, and the reference is complete."""

import dataclasses
import re
import shlex
from pathlib import Path

import pytest

import dpstats
import dpstats_jobs
import dpstats_pipeline
from dpstats._hypotheses import TESTS
from dpstats_jobs._cli import _COMMANDS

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


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", page.read_text(encoding="utf-8")))
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert not [page.name for page in ROOT.glob("docs/*.md") if f"(docs/{page.name})" not in readme]


def test_the_reference_has_every_public_name():
    code = " ".join(re.findall(r"`(.*?)`", (ROOT / "docs/reference.md").read_text(encoding="utf-8")))
    public = {*dpstats.__all__, *dpstats_pipeline.__all__, *dpstats_jobs.__all__, *_COMMANDS}
    public |= {option.name for test in TESTS.values() for option in test.takes().values()}
    public |= {field.name for field in dataclasses.fields(dpstats.Result)} - {"wording"}
    assert not public - set(re.findall(r"\w+", code))
