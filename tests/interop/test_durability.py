"""What is left after a kill, a full disk and a shutdown."""

import resource
import secrets
import socket
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http.client import HTTPException, HTTPResponse
from pathlib import Path
from urllib.parse import urlencode

import pytest

from harness import cluster, nodes, postgres
from harness.agent import Agent
from harness.api import Api
from harness.nodes import HOST, Node
from harness.processes import TIMEOUT, eventually, is_listening, run
from harness.sealgate import program
from harness.users import User

KILLS = 20
WRITERS = 3
ROLES = ["editors", "staff"]

# A write past a limit on file size then fails, as on a full disk, and does not end the program.
IGNORING_SIGXFSZ = ["env", "--ignore-signal=XFSZ"]


def stored_users(node: Node) -> dict[str, list[str]]:
    """The roles of each, which are rows of another table."""
    return {name: sorted(user["roles"]) for name, user in node.idp.users().items()}


def assert_sqlite_is_sound(node: Node) -> None:
    [file] = (node.folder / "data").glob("*.db")
    with closing(sqlite3.connect(file)) as database:
        assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        assert database.execute("PRAGMA foreign_key_check").fetchall() == []


def write_until_cut_off(api: Api, acknowledged: list[str]) -> None:
    deadline = time.monotonic() + TIMEOUT
    while time.monotonic() < deadline:
        username = f"user-{secrets.token_hex(8)}"
        try:
            answer = api.post("/users", username=username, roles=ROLES)
        except (OSError, HTTPException):
            return
        assert answer.status == 201, answer.text
        acknowledged.append(username)


def kill_during_writes(node: Node, api: Api, after: int) -> list[str]:
    acknowledged: list[str] = []
    with ThreadPoolExecutor(WRITERS) as pool:
        writers = [pool.submit(write_until_cut_off, api, acknowledged) for _ in range(WRITERS)]
        try:
            node.idp.server.wait_until(
                lambda: len(acknowledged) >= after or any(writer.done() for writer in writers)
            )
        finally:
            node.kill()
    for writer in writers:
        writer.result()
    assert len(acknowledged) >= after
    return acknowledged


@pytest.mark.parametrize("database", ["sqlite", "postgres"])
def test_every_acknowledged_change_survives_each_kill(database: str, tmp_path: Path) -> None:
    node = Node(tmp_path, **postgres.settings_for(database))
    acknowledged: set[str] = set()
    with nodes.running(node):
        api = Api(node.idp)
        for kill in range(KILLS):
            acknowledged.update(kill_during_writes(node, api, after=kill + 1))
            node.start()
            node.wait_until_ready()

            stored = stored_users(node)
            assert acknowledged - stored.keys() == set()
            assert [name for name, roles in stored.items() if roles != ROLES] == []
    if database == "sqlite":
        assert_sqlite_is_sound(node)


def test_a_full_disk_refuses_writes_until_there_is_room_again(tmp_path: Path) -> None:
    node = Node(tmp_path)
    with nodes.running(node, command=[*IGNORING_SIGXFSZ, program()]):
        api, server = Api(node.idp), node.idp.server
        largest = max(file.stat().st_size for file in (tmp_path / "data").iterdir())
        usual = resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (largest + 200_000, usual[1]))

        acknowledged = set()
        for number in range(500):
            answer = api.post("/users", username=f"user-{number}", roles=ROLES)
            if answer.status != 201:
                break
            acknowledged.add(f"user-{number}")

        assert answer.status in (500, 503, 507)
        assert answer.headers.get_content_type() == "application/problem+json"
        assert "disk" in server.output()

        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, usual)
        assert api.post("/users", username="afterwards", roles=ROLES).status == 201
        assert stored_users(node) == dict.fromkeys(acknowledged | {"afterwards"}, ROLES)
    assert_sqlite_is_sound(node)


def test_a_full_disk_under_postgresql_refuses_writes_and_loses_none(tmp_path: Path) -> None:
    with cluster.serve() as database:
        node = Node(tmp_path, SEALGATE_DATABASE_URL=database.url)
        with nodes.running(node):
            api = Api(node.idp)
            assert api.post("/users", username="before", roles=ROLES).status == 201

            database.forbid_writes()
            answer = api.post("/users", username="refused", roles=ROLES)
            assert (answer.status, answer.headers.get_content_type()) == (
                503,
                "application/problem+json",
            )

            database.stop()
            database.start()
            eventually(lambda: api.post("/users", username="afterwards", roles=ROLES).status, 201)
            assert stored_users(node) == {"before": ROLES, "afterwards": ROLES}


def test_an_import_onto_a_full_disk_says_so_and_changes_nothing(tmp_path: Path) -> None:
    node, rows = Node(tmp_path), tmp_path / "users.csv"
    rows.write_text("username\n" + "".join(f"user-{number}\n" for number in range(3000)))
    with nodes.running(node):
        pass
    cramped = [*IGNORING_SIGXFSZ, "prlimit", "--fsize=100000", program()]

    with pytest.raises(RuntimeError, match=r"exited with 1:\n.*disk"):
        run([*cramped, "user", "import", rows], cwd=tmp_path, env=node.environment)

    assert stored_users(node) == {}
    assert_sqlite_is_sound(node)


def test_sigterm_lets_a_login_in_flight_finish(tmp_path: Path, agent: Agent) -> None:
    node = Node(tmp_path)
    with nodes.running(node):
        user, server = node.idp.add_user(User()), node.idp.server
        form = agent.open(f"{node.idp.url}/login").form_with("password")
        assert form
        body = urlencode(form.fields | {"username": user.username, "password": user.password})
        head = [
            "POST /login HTTP/1.1",
            f"Host: {node.address}",
            "Cookie: " + agent.cookie_header(),
            "Content-Type: application/x-www-form-urlencoded",
            f"Content-Length: {len(body)}",
            "Expect: 100-continue",
        ]
        with socket.create_connection((HOST, node.port), TIMEOUT) as connection:
            connection.sendall("\r\n".join([*head, "", ""]).encode())
            assert connection.recv(1024).startswith(b"HTTP/1.1 100 ")

            server.process.terminate()
            server.wait_until(lambda: not is_listening(HOST, node.port))
            connection.sendall(body.encode())

            with HTTPResponse(connection) as answer:
                answer.begin()
                assert answer.status == 303
        assert server.process.wait(TIMEOUT) == 0
