"""A client of the admin API."""

import json
from urllib.request import Request

from harness.agent import Agent, Page
from harness.sealgate import Sealgate


class Api:
    def __init__(self, idp: Sealgate) -> None:
        self.url = f"{idp.url}/api/v1"
        self.token = idp.command("token", "create", "tests").strip()

    def post(self, path: str, **fields: object) -> Page:
        headers = {"Authorization": f"Bearer {self.token}", "Content-Type": "application/json"}
        return Agent().send(Request(f"{self.url}{path}", json.dumps(fields).encode(), headers))

    def metrics(self) -> str:
        url = self.url.replace("/api/v1", "/metrics")
        return Agent().send(Request(url, headers={"Authorization": f"Bearer {self.token}"})).text
