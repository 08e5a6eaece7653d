"""An identity provider under load, whichever program it is."""

import asyncio
import itertools
import random
from dataclasses import dataclass, field
from urllib.parse import parse_qs, urlencode, urljoin, urlsplit
from urllib.request import Request

from benches import load, sp
from benches.load import Answer, Connection, Job
from benches.machine import Processes
from harness.agent import Agent

SESSIONS = 32
PASSWORD = "a password for the benchmark"


@dataclass(frozen=True)
class Subject:
    login_url: str
    entity_id: str
    certificate: str
    cookies: list[str]
    sp_keys: sp.KeyPair
    server: Processes
    database: Processes = field(default_factory=Processes)
    apps: tuple[str, ...] = ("app0",)
    signs_requests: bool = False
    artifact_url: str | None = None

    def warm_up(self) -> None:
        asyncio.run(load.drive(self.login_url, self.sign_in(), load.for_seconds(1)))

    def measure(self, seconds: float) -> dict[str, float]:
        job = self.sign_in()
        figures, sample = load.measure(self.login_url, job, seconds, self.server, self.database)
        sp.validate(sample.body, self.apps, self.entity_id, self.certificate, self.sp_keys)
        return figures

    def sign_in(self) -> Job:
        signer = self.sp_keys if self.signs_requests else None
        path = urlsplit(self.login_url).path
        requests = itertools.cycle(
            [
                f"{path}?{sp.redirect_query(app, self.login_url, signer)}"
                for app in self.apps * max(1, 100 // len(self.apps))
            ]
        )

        async def job(connection: Connection) -> Answer | None:
            answer = await connection.send(next(requests), {"Cookie": random.choice(self.cookies)})
            if self.artifact_url:
                return await self._resolve(connection, self.artifact_url, answer)
            # A signed refusal is a SAMLResponse too, which is why a sample is validated.
            return answer if b'name="SAMLResponse"' in answer.body else None

        return job

    async def _resolve(self, connection: Connection, url: str, redirect: Answer) -> Answer | None:
        query = parse_qs(urlsplit(redirect.headers.get("location", "")).query)
        if "SAMLart" not in query:
            return None
        message = sp.artifact_resolve(self.apps[0], url, query["SAMLart"][0], self.sp_keys)
        answer = await connection.send(urlsplit(url).path, {"Content-Type": "text/xml"}, message)
        return answer if b":Assertion " in answer.body else None


def log_in(url: str, username: str) -> str:
    """Fills in the login form that the URL leads to, and returns the browser's cookies."""
    agent = Agent()
    page = agent.send(Request(url))
    while "Location" in page.headers:
        page = agent.send(Request(urljoin(page.url, page.headers["Location"])))
    form = page.form_with("password")
    assert form, f"no login form at {page.url}:\n{page.text}"
    fields = form.fields | {"username": username, "password": PASSWORD}
    agent.send(Request(form.action, urlencode(fields).encode()))
    return agent.cookie_header()
