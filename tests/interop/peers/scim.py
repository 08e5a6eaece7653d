"""scim2-server, standing for an app's own list of accounts."""

import json
import re
import secrets
import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import urlencode
from urllib.request import ProxyHandler, Request, build_opener

from harness.processes import TIMEOUT, Server, free_port, serving

HOST = "127.0.0.1"
USER_SCHEMA = "urn:ietf:params:scim:schemas:core:2.0:User"
Resource = dict[str, Any]


class ScimServer:
    """It has its address before it is started, so that an app can be set up while it is down."""

    _server: Server

    def __init__(self, folder: Path, cleanup: ExitStack) -> None:
        self._folder = folder
        self._cleanup = cleanup
        self._port = free_port(HOST)
        self.url = f"http://{HOST}:{self._port}/v2"
        self.token = secrets.token_hex()

    def settings(self) -> dict[str, Any]:
        """An app's keys in the file that `apply` reads."""
        return {"scim_url": self.url, "scim_token": self.token}

    def start(self) -> None:
        command = ["scim2-server", "--port", str(self._port), "--bearer-token", self.token]
        self._server = self._cleanup.enter_context(serving(command, self._folder / "scim.log"))
        self._server.wait_until(lambda: "Serving SCIM" in self._server.output())

    @contextmanager
    def frozen(self) -> Iterator[None]:
        """Connections are still taken. Their requests are carried out afterwards."""
        self._server.process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self._server.process.send_signal(signal.SIGCONT)

    def writes(self) -> list[str]:
        """The method of each request so far that changed a user, unless its client was gone."""
        return re.findall(r'"(POST|PUT|PATCH|DELETE) /v2/Users\S* \S+" 2', self._server.output())

    def refusals(self) -> list[str]:
        return re.findall(r'"(\w+ /v2/\S+) \S+" [45]', self._server.output())

    def call(self, method: str, path: str, body: Resource | None = None) -> Resource:
        headers = {"Authorization": f"Bearer {self.token}", "Content-Type": "application/scim+json"}
        data = json.dumps(body).encode() if body else None
        request = Request(f"{self.url}/{path}", data, headers, method=method)
        with build_opener(ProxyHandler({})).open(request, timeout=TIMEOUT) as answer:
            resource: Resource = json.loads(answer.read() or "{}")
        return resource

    def search(self, kind: str, **query: object) -> list[Resource]:
        found: list[Resource] = []
        while True:
            page = self.call("GET", f"{kind}?{urlencode(query | {'startIndex': len(found) + 1})}")
            found += page.get("Resources", [])
            if len(found) >= page["totalResults"]:
                return found

    def account(self, external_id: str) -> Resource:
        """Empty if there is none."""
        found = self.search("Users", filter=f'externalId eq "{external_id}"')
        assert len(found) <= 1, f"{external_id} has {len(found)} accounts"
        return found[0] if found else {}

    def groups(self) -> dict[str, set[str]]:
        """The ids of the members of each group that has any."""
        return {
            group["displayName"]: {member["value"] for member in group["members"]}
            for group in self.search("Groups")
            if group.get("members")
        }
