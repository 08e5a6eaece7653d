"""A Sealgate node with its users and apps."""

import itertools
import os
import re
import subprocess
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import mkdtemp
from urllib.parse import urlencode
from urllib.request import Request

from benches import sp
from benches.database import Database
from benches.load import Answer, Connection, Job
from benches.machine import Processes
from benches.subject import PASSWORD, SESSIONS, Subject, log_in
from harness.agent import Agent
from harness.sealgate import Sealgate, program, serve, toml_value

ATTRIBUTES = [
    {"name": "uid", "from": "username"},
    {"name": "mail", "from": "email"},
    {"name": "givenName", "from": "profile.first_name"},
    {"name": "sn", "from": "profile.last_name"},
    {"name": "memberOf", "from": "roles"},
]


@dataclass(frozen=True)
class Node:
    sealgate: Sealgate
    database: Database
    sp_keys: sp.KeyPair

    @property
    def processes(self) -> Processes:
        return Processes((self.sealgate.server.process.pid,))

    def start_command(self, *arguments: str | Path, **settings: str) -> subprocess.Popen[bytes]:
        """For a command that may outlast the test harness's patience."""
        return subprocess.Popen(
            [program(), *arguments],
            cwd=self.sealgate.folder,
            env={**self.sealgate.environment, **settings},
            stdout=subprocess.DEVNULL,
        )

    def import_users(self, numbers: range, password: str = "") -> dict[str, float]:
        file = self.sealgate.folder / "users.csv"
        rows = (f"user{n},user{n}@example.org,staff|dev,Ada,Number{n},{password}" for n in numbers)
        file.write_text("\n".join(["username,email,roles,first_name,last_name,password", *rows]))
        began = time.monotonic()
        command = self.start_command("user", "import", file)
        _, command.returncode, usage = os.wait4(command.pid, 0)
        assert command.returncode == 0, "the import failed"
        return {"seconds": time.monotonic() - began, "CPU seconds": usage.ru_utime + usage.ru_stime}

    def add_apps(self, apps: Iterable[str], binding: str = "post", **settings: object) -> None:
        lines = []
        for app in apps:
            record = {
                "id": app,
                "entity_id": sp.entity_id(app),
                "acs": [{"url": sp.ACS, "binding": binding}],
                "sp_certificates": [self.sp_keys.certificate.read_text()],
                "attributes": ATTRIBUTES,
                **settings,
            }
            lines += ["[[apps]]", *(f"{key} = {toml_value(item)}" for key, item in record.items())]
        plan = self.sealgate.folder / "apps.toml"
        plan.write_text("\n".join(lines))
        self.sealgate.command("apply", plan)

    def populate(self) -> Subject:
        """Adds one app and some users, and logs each of them in."""
        self.import_users(range(SESSIONS), PASSWORD)
        self.add_apps(["app0"])
        url = self.sealgate.url
        return self.subject("app0", [log_in(f"{url}/login", f"user{n}") for n in range(SESSIONS)])

    def subject(self, app: str, cookies: list[str]) -> Subject:
        metadata = self.sealgate.metadata(app).decode()
        return Subject(
            login_url=f"{self.sealgate.url}/saml2/idp/login",
            entity_id=re.findall(r'entityID="([^"]+)"', metadata)[0],
            certificate=re.findall(r"X509Certificate>([^<]+)<", metadata)[0],
            cookies=cookies,
            sp_keys=self.sp_keys,
            server=self.processes,
            database=self.database.processes,
            apps=(app,),
        )

    def password_login(self, password: str = PASSWORD) -> Job:
        """Each login claims an address of its own, so that no throttle spares the hash."""
        agent, turns = Agent(), itertools.count()
        form = agent.send(Request(f"{self.sealgate.url}/login")).form_with("password")
        assert form
        headers = {
            "Cookie": agent.cookie_header(),
            "Content-Type": "application/x-www-form-urlencoded",
        }

        async def job(connection: Connection) -> Answer | None:
            turn = next(turns)
            fields = form.fields | {"username": f"user{turn % SESSIONS}", "password": password}
            address = {"X-Forwarded-For": f"2001:db8:{turn % 0x10000:x}::1"}
            answer = await connection.send("/login", headers | address, urlencode(fields))
            return answer if (answer.status == 303) == (password == PASSWORD) else None

        return job


@contextmanager
def new_node(parent: Path, engine: type[Database], sp_keys: sp.KeyPair) -> Iterator[Node]:
    folder = Path(mkdtemp(dir=parent))
    database = engine(folder)
    with serve(
        folder, SEALGATE_DATABASE_URL=database.url, SEALGATE_TRUSTED_PROXIES="127.0.0.1"
    ) as sealgate:
        yield Node(sealgate, database, sp_keys)
