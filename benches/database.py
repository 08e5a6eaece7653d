"""Direct access to Sealgate's database, to fill it faster than any command could."""

import os
import secrets
import socket
import sqlite3
import subprocess
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from select import select
from urllib.parse import urlsplit

from benches.machine import Processes


class Sqlite:
    name = "SQLite"
    processes = Processes()

    def __init__(self, folder: Path) -> None:
        self._path = folder / "sealgate.db"
        self.url = f"sqlite:{self._path}"

    def execute(self, script: str) -> None:
        with closing(sqlite3.connect(self._path, timeout=60)) as connection:
            connection.executescript(
                f"PRAGMA cache_size = -1000000; BEGIN IMMEDIATE; {script}; COMMIT;"
                "PRAGMA wal_checkpoint(TRUNCATE)"
            )


class Postgres:
    name = "PostgreSQL"

    def __init__(self, _folder: Path) -> None:
        cluster, name = os.environ["SEALGATE_TEST_POSTGRES_URL"], f"bench_{secrets.token_hex(4)}"
        # The tests' cluster does not wait for the disk. A real one does.
        psql(cluster, "ALTER SYSTEM SET fsync = on; SELECT pg_reload_conf()")
        psql(cluster, f"CREATE DATABASE {name}")
        self.url = urlsplit(cluster)._replace(path=f"/{name}").geturl()
        pid_file = psql(cluster, "SELECT pg_read_file('postmaster.pid')")
        self.processes = Processes((int(pid_file.split()[0]),))

    def execute(self, script: str) -> None:
        psql(self.url, f"{script}; VACUUM ANALYZE; CHECKPOINT")


Database = Sqlite | Postgres
ENGINES: tuple[type[Sqlite], type[Postgres]] = (Sqlite, Postgres)


def psql(url: str, script: str) -> str:
    command = ["psql", "--no-psqlrc", "--tuples-only", "--set", "ON_ERROR_STOP=1", url]
    return subprocess.check_output(command, input=script, text=True)


@dataclass
class Relay:
    url: str
    round_trips: int = 0


@contextmanager
def counting_relay(database: Postgres) -> Iterator[Relay]:
    """Stands in front of PostgreSQL, and counts each time that the turn passes to the server."""
    target = urlsplit(database.url)

    def serve(client: socket.socket) -> None:
        with client, socket.create_connection(("127.0.0.1", target.port)) as server:
            last = server
            with suppress(OSError):
                while True:
                    source = select([client, server], [], [])[0][0]
                    if not (data := source.recv(1 << 16)):
                        return
                    relay.round_trips += source is client and last is server
                    last = source
                    (server if source is client else client).sendall(data)

    def accept() -> None:
        with suppress(OSError):
            while True:
                threading.Thread(target=serve, args=[listener.accept()[0]], daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        address = f"{target.username}@127.0.0.1:{listener.getsockname()[1]}"
        relay = Relay(target._replace(netloc=address).geturl())
        threading.Thread(target=accept, daemon=True).start()
        yield relay
