"""The program under test, reached only through its public interface."""

import json
import os
import re
import secrets
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

from harness.agent import download
from harness.processes import Server, find_program, run, serving
from harness.users import User


def program() -> str:
    return find_program(os.environ.get("SEALGATE_BIN", "target/debug/sealgate"))


def plain_environment() -> dict[str, str]:
    return {k: v for k, v in os.environ.items() if not k.startswith("SEALGATE_")}


@dataclass
class Sealgate:
    url: str
    folder: Path
    environment: Mapping[str, str]
    server: Server

    def command(self, *arguments: str | Path) -> str:
        return run([program(), *arguments], cwd=self.folder, env=self.environment)

    def apply(self, table: str, record: Mapping[str, object]) -> None:
        self._apply(f"[[{table}]]", record)

    def configure(self, table: str, **settings: object) -> None:
        """Applies one of the tables that hold for the whole server."""
        self._apply(f"[{table}]", settings)

    def with_environment(self, **variables: str) -> "Sealgate":
        """The same server. Commands run with these variables too."""
        return replace(self, environment={**self.environment, **variables})

    def _apply(self, heading: str, record: Mapping[str, object]) -> None:
        plan = self.folder / "plan.toml"
        lines = [f"{key} = {toml_value(value)}" for key, value in record.items()]
        plan.write_text("\n".join([heading, *lines]), encoding="utf-8")
        self.command("apply", plan)

    def add_user(self, user: User, *, admin: bool = False) -> User:
        self.apply("users", {**asdict(user), "email": user.email, "admin": admin})
        return user

    def add_app(self, metadata: bytes, **settings: object) -> str:
        """Registers an SP from its metadata, and returns the app's id."""
        app_id = f"app-{secrets.token_hex(4)}"
        file = self.folder / f"{app_id}.xml"
        file.write_bytes(metadata)
        self.apply("apps", {"id": app_id, "title": app_id, "metadata_file": file.name, **settings})
        return app_id

    def metadata(self, app_id: str | None = None) -> bytes:
        return download(f"{self.url}/saml2/idp/metadata" + (f"/{app_id}" if app_id else ""))

    def launch_url(self, app_id: str, relay_state: str) -> str:
        return f"{self.url}/saml2/idp/launch/{app_id}?{urlencode({'RelayState': relay_state})}"

    def events(self) -> list[dict[str, Any]]:
        events: list[dict[str, Any]] = json.loads(self.command("event", "list", "--json"))
        return events

    def last_refusal(self) -> str:
        return str(next(event["code"] for event in self.events() if event["outcome"] == "refused"))

    def users(self) -> dict[str, dict[str, Any]]:
        """By username."""
        listed = json.loads(self.command("user", "list", "--json"))
        return {user["username"]: user for user in listed}


@contextmanager
def serve(folder: Path, *arguments: str, **settings: str) -> Iterator[Sealgate]:
    """Runs `sealgate serve` on a free port. Settings are environment variables."""
    environment = plain_environment() | {"SEALGATE_LISTEN": "127.0.0.1:0", **settings}
    with serving([program(), "serve", *arguments], folder / "sealgate.log", environment) as server:
        ready = server.wait_until(
            lambda: re.search(r"^Sealgate is ready at (\S+)\n", server.output(), re.MULTILINE)
        )
        url = ready[1].rstrip("/")
        download(f"{url}/readyz")
        yield Sealgate(url, folder, environment | {"SEALGATE_PUBLIC_URL": url}, server)


def toml_value(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {toml_value(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    # TOML reads JSON's scalars, except for its surrogate pairs.
    return json.dumps(value, ensure_ascii=False)
