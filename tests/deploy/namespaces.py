"""Hosts on one machine: network namespaces on a bridge of their own, with no route to anything else."""

import secrets
import subprocess
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

# `ip netns exec` gives each process its own view of the mounts, so this folder is seen by no other host.
_WITH_OWN_FOLDER = 'mount -t tmpfs tmpfs "$0" && cd "$0" && export TMPDIR="$0" HOME="$0" && exec "$@"'


def ip(*words):
    return subprocess.run(["ip", *words], check=True, stdout=subprocess.PIPE, text=True).stdout


@dataclass(frozen=True)
class Host:
    namespace: str
    address: str
    switch: str
    port: str
    folder: str

    def command(self, *words):
        """The words that run a program on this host, with working, home and temporary folders of its own."""
        return ["ip", "netns", "exec", self.namespace, "sh", "-c", _WITH_OWN_FOLDER, self.folder, *words]

    def cut_off(self):
        """At the switch, so that its packets vanish and no connection is closed."""
        ip("-n", self.switch, "link", "set", self.port, "nomaster")


@contextmanager
def network(names, folder):
    """A host for each name. The machine's own interfaces and routes are never touched."""
    prefix, hosts = f"dpstats-{secrets.token_hex(4)}", {}
    with ExitStack() as made:

        def add(name):
            ip("netns", "add", namespace := f"{prefix}-{name}")
            made.callback(ip, "netns", "delete", namespace)
            ip("-n", namespace, "link", "set", "lo", "up")
            return namespace

        switch = add("switch")
        ip("-n", switch, "link", "add", "bridge0", "type", "bridge")
        ip("-n", switch, "link", "set", "bridge0", "up")
        for number, name in enumerate(names, 1):
            host = hosts[name] = Host(add(name), f"192.0.2.{number}", switch, f"port{number}", str(folder))
            ip(
                "-n",
                switch,
                "link",
                "add",
                host.port,
                "type",
                "veth",
                "peer",
                "eth0",
                "netns",
                host.namespace,
            )
            ip("-n", switch, "link", "set", host.port, "master", "bridge0", "up")
            ip("-n", host.namespace, "address", "add", f"{host.address}/24", "dev", "eth0")
            ip("-n", host.namespace, "link", "set", "eth0", "up")
        yield hosts
    assert prefix not in ip("netns", "list")
