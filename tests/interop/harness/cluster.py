"""A PostgreSQL server for one test file, which may stop it. It speaks only TLS."""

import os
import shutil
import signal
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from pwd import getpwnam

from harness.authority import Authority
from harness.processes import TIMEOUT, Server, free_port, run, serving

HOST = "127.0.0.1"


class Cluster:
    _server: Server

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._port = free_port(HOST)
        self._running = ExitStack()
        authority = Authority(folder)
        self._keys = authority.issue(HOST)
        self.url = (
            f"postgres://sealgate@{HOST}:{self._port}/postgres"
            f"?sslmode=verify-full&sslrootcert={authority.certificate}"
        )
        if os.geteuid() == 0:
            for path in [folder, *folder.rglob("*")]:
                shutil.chown(path, "nobody")
        options = ["--username=sealgate", "--encoding=UTF8", "--no-locale", "--no-sync"]
        run([*as_owner("initdb"), "--pgdata=data", *options], cwd=folder)
        (folder / "data/pg_hba.conf").write_text(f"hostssl all all {HOST}/32 trust\n")

    def start(self) -> None:
        settings = {
            "listen_addresses": HOST,
            "port": self._port,
            "unix_socket_directories": "",
            "fsync": "off",
            "ssl": "on",
            "ssl_cert_file": self._keys.certificate,
            "ssl_key_file": self._keys.key,
        }
        options = [f"--{name}={value}" for name, value in settings.items()]
        self._server = self._running.enter_context(
            serving([*as_owner("postgres"), "-D", "data", *options], self._folder / "postgres.log")
        )
        self._running.callback(self._cut_off_clients)
        self._server.wait_until(lambda: "ready to accept connections" in self._server.output())

    def stop(self) -> None:
        self._running.close()

    def forbid_writes(self) -> None:
        """As a full disk would, until it is started again. Its own log fits below the limit."""
        pid = self._server.process.pid
        for each in [pid, *Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]:
            # One that has just ended is no matter.
            with suppress(RuntimeError):
                run([*as_owner("prlimit"), f"--pid={each}", "--fsize=100000"])

    def _cut_off_clients(self) -> None:
        """After SIGTERM, it would wait for them to leave."""
        self._server.process.send_signal(signal.SIGINT)
        self._server.process.wait(TIMEOUT)


@contextmanager
def serve() -> Iterator[Cluster]:
    # pytest's own folders are closed to other users.
    with tempfile.TemporaryDirectory(prefix="sealgate-postgres.") as folder:
        cluster = Cluster(Path(folder))
        try:
            cluster.start()
            yield cluster
        finally:
            cluster.stop()


def as_owner(name: str) -> list[str]:
    """PostgreSQL refuses to run as root. scripts/with-postgres puts its programs on PATH."""
    if os.geteuid() != 0:
        return [name]
    group = getpwnam("nobody").pw_gid
    return ["setpriv", "--reuid=nobody", f"--regid={group}", "--clear-groups", name]
