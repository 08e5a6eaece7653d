"""A Sealgate for one test alone, because its settings would disturb the tests that share one."""

import json
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from harness import postgres, sealgate
from harness.sealgate import Sealgate, toml_value

DATABASES = ["sqlite", "postgres"]


@contextmanager
def serve(database: str, folder: Path) -> Iterator[Sealgate]:
    settings = {}
    if database == "postgres":
        settings["SEALGATE_DATABASE_URL"] = postgres.create_database()
    with sealgate.serve(folder, **settings) as running:
        yield running


def configure(idp: Sealgate, table: str, **settings: object) -> None:
    """Applies one of the tables that hold for the whole server."""
    plan = idp.folder / f"{table}.toml"
    lines = [f"{key} = {toml_value(value)}" for key, value in settings.items()]
    plan.write_text("\n".join([f"[{table}]", *lines]), encoding="utf-8")
    idp.command("apply", plan)


def users(idp: Sealgate) -> dict[str, dict[str, Any]]:
    """By username."""
    return {user["username"]: user for user in json.loads(idp.command("user", "list", "--json"))}


def last_refusal(idp: Sealgate) -> str:
    return str(next(event["code"] for event in idp.events() if event["outcome"] == "refused"))


def eventually(read: Callable[[], object], expected: object, seconds: float = 15) -> None:
    """Waits for something that one of the server's jobs does."""
    deadline = time.monotonic() + seconds
    while (found := read()) != expected:
        assert time.monotonic() < deadline, f"still {found!r} after {seconds} s, not {expected!r}"
        time.sleep(seconds / 100)
