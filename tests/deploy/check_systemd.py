"""The units under systemd's own verifier, and the service's command as a plain process."""

import shlex
import subprocess


def test_units_verify_and_their_command_runs(deploy, job, executable, spent, tmp_path):
    # The verifier wants the command to exist. It only warns of an unknown key, so it must say nothing.
    units = []
    for source in sorted((deploy / "systemd").iterdir()):
        units.append(tmp_path / source.name)
        units[-1].write_text(source.read_text().replace("/opt/dpstats/bin/dpstats", str(executable)))
    done = subprocess.run(["systemd-analyze", "verify", *units], capture_output=True, text=True)
    assert (done.returncode, done.stdout + done.stderr) == (0, "")

    line = next(line for line in units[0].read_text().splitlines() if line.startswith("ExecStart="))
    words = shlex.split(line.removeprefix("ExecStart="))
    subprocess.run([word.replace("/var/lib/dpstats", str(job.parent)) for word in words], check=True)
    assert spent() == 0.1
