"""What the command line says to words that it cannot take."""

import pytest

import dpstats
from dpstats_jobs._cli import _COMMANDS


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "Start here:"),
        ("plan", "JOB.toml"),
        ("ledgr job.toml", "Did you mean 'ledger'?"),
        ("run job.toml --revison a", "Did you mean '--revision'?"),
        ("run job.toml --rev a", "no flag --rev."),
        ("plan job.toml --epsilon 1", "no flag --epsilon."),
        ("inspect t.csv --skip-rows many", "--skip-rows"),
        ("mmd x.csv y.csv --columns a b", "Write lists with commas"),
        ("groups t.csv --groups a,b --epsilon 1", "--split"),
        ("submit job.toml", "--via"),
    ],
)
def test_a_mistake_is_named(cli, words, message):
    done = cli(*words.split())
    assert (done.returncode, done.stdout) == (2, "") and message in done.stderr


def test_a_forgotten_value_does_not_make_the_next_flag_a_revision(project):
    project.nights(1)
    assert project.run().returncode == 0
    done = project.cli("run", project.file, "--date", project.day(1), "--revision", "--json")
    assert (done.returncode, project.spent) == (2, 1) and "--revision needs a value" in done.stderr


@pytest.mark.parametrize("command", ["run", "inspect", "mmd"])
def test_bad_settings_are_not_quoted(cli, command):
    done = cli(command, "anything", "--storage-options", '{"secret": "hunter2"')
    assert done.returncode == 2 and "--storage-options" in done.stderr and "hunter2" not in done.stderr


@pytest.mark.parametrize("name", _COMMANDS)
def test_every_listed_command_has_help(cli, name):
    done = cli(name, "-h")
    assert done.returncode == 0 and done.stdout.startswith(f"Usage: dpstats {name} ")


def test_the_help_opens_with_the_tagline_of_the_readme(cli, pytestconfig):
    opening = " ".join(cli("--help").stdout.partition("\n\n")[0].split())
    assert f"\n**{opening}**\n" in (pytestconfig.rootpath / "README.md").read_text(encoding="utf-8")


def test_the_version(cli):
    assert cli("--version").stdout == f"dpstats {dpstats.__version__}\n"
