"""The parts that measure large databases and large files."""

import asyncio
import re
import secrets
import time
from dataclasses import replace
from hashlib import sha256
from urllib.request import Request

from benches import load, sp
from benches.database import ENGINES
from benches.node import Node, new_node
from benches.report import Table
from benches.sign_in import Plan
from benches.subject import SESSIONS, Subject
from harness.agent import Agent
from harness.processes import run
from harness.sealgate import program

DAY = 86_400_000
EVENTS = 1_000_000
USERS_TO_A_FILE = 100_000
APPS_TO_A_FILE = 1000
LONGEST_CLEAN_UP_SECONDS = 900


def scale(plan: Plan) -> None:
    """import, console pages and sign-ins, with many users, apps and events"""
    for engine in ENGINES:
        with (
            new_node(plan.folder, engine, plan.keys) as small,
            new_node(plan.folder, engine, plan.keys) as large,
        ):
            few, everyone = enlarge(large, plan.users)
            time_pages(large, few.cookies[0], plan.repeats)
            subjects = {
                "small": small.populate(),
                "large, the same few in use": few,
                "large, all in use": everyone,
            }
            plan.compare(f"growth, {engine.name}", subjects)


def cleanup(plan: Plan) -> None:
    """signed-in users, while 1,000,000 old events are removed"""
    for engine in ENGINES:
        with new_node(plan.folder, engine, plan.keys) as node:
            few, _ = enlarge(node, EVENTS // 10)
            beside_clean_up(node, few, few.measure(plan.seconds)["per second"] / 10)


def enlarge(node: Node, users: int) -> tuple[Subject, Subject]:
    """Returns the node as the usual few people use it, and as all use it, at all of its apps."""
    few, apps = node.populate(), tuple(f"app{n}" for n in range(users // 100))
    imports = Table(f"import, {node.database.name}")
    for first in range(0, users, USERS_TO_A_FILE):
        numbers = range(max(first, SESSIONS), min(first + USERS_TO_A_FILE, users))
        imports.add(f"users {first:,} to {numbers.stop:,}", node.import_users(numbers))
    imports.show()
    for first in range(0, len(apps), APPS_TO_A_FILE):
        node.add_apps(apps[first : first + APPS_TO_A_FILE])
    return few, replace(few, cookies=fill(node, users, few.cookies[0]), apps=apps)


def fill(node: Node, users: int, cookie: str) -> list[str]:
    """Gives each user a session, and adds events from 2 to 30 days old. Returns the cookies."""
    now, events = int(time.time() * 1000), min(10 * users, EVENTS)
    [name] = re.findall(r"([\w-]*session[\w-]*)=", cookie)
    tokens = [secrets.token_urlsafe(32) for _ in range(users)]
    rows = ",".join(
        f"({n}, 'user{n}', '{sha256(token.encode()).hexdigest()}')"
        for n, token in enumerate(tokens)
    )
    node.database.execute(f"""
        CREATE TEMPORARY TABLE tokens (number BIGINT, username TEXT, hash TEXT);
        INSERT INTO tokens VALUES {rows};
        CREATE TEMPORARY TABLE people AS SELECT number, username, hash, user_id
            FROM tokens JOIN user_identifiers ON folded = username;
        CREATE INDEX people_by_number ON people (number);

        INSERT INTO sessions (id, token_hash, user_id, method, authenticated_at, last_seen_at,
                expires_at, ends_at, address, user_agent)
            SELECT substr(hash, 33), hash, user_id, (SELECT min(method) FROM sessions), {now},
                {now}, {now + DAY}, {now + DAY}, '192.0.2.1', 'benchmark' FROM people;

        WITH RECURSIVE numbers (n) AS (
            SELECT CAST(0 AS BIGINT) UNION ALL SELECT n + 1 FROM numbers WHERE n + 1 < {events})
        INSERT INTO events (reference, at, kind, outcome, code, app_id, user_id, username, address,
                anonymous, detail)
            SELECT 'R' || n, {now - 30 * DAY} + n * {28 * DAY // events}, 'sign_in',
                CASE WHEN n % 19 = 0 THEN 'refused' ELSE 'success' END,
                CASE WHEN n % 19 = 0 THEN 'access_denied' ELSE 'ok' END,
                'app' || (n % {users // 100}), user_id, username, '192.0.2.1', FALSE,
                (SELECT min(detail) FROM events)
            FROM numbers CROSS JOIN people WHERE number = n % {users} ORDER BY n;

        -- A running server would have made these sums as the events came.
        DELETE FROM event_counts;
        INSERT INTO event_counts (minute, signed_in, refused)
            SELECT at / 60000, count(*) FILTER (WHERE outcome = 'success'),
                count(*) FILTER (WHERE outcome = 'refused')
            FROM events WHERE at < {now - DAY} GROUP BY 1;
        UPDATE users SET admin = TRUE WHERE username = 'user0'
    """)
    return [f"{name}={token}" for token in tokens]


def time_pages(node: Node, cookie: str, repeats: int) -> None:
    paths = [
        "/",
        "/admin",
        "/admin/apps",
        "/admin/apps?q=app99",
        "/admin/apps/app7",
        "/admin/users",
        "/admin/users?q=user9999",
        "/admin/users?q=nobody",
        "/admin/users?role=staff",
        "/admin/roles",
        "/admin/properties",
        "/admin/sign-ins",
        "/admin/sign-ins?outcome=refused",
        "/admin/sign-ins?app=app7",
        "/admin/sign-ins?user=user77",
        "/admin/sign-ins?app=app7&outcome=refused",
        "/admin/keys",
        "/admin/tasks",
        "/admin/audit",
    ]
    table = Table(f"page, {node.database.name}")
    for path in paths * repeats:
        began = time.monotonic()
        page = Agent().send(Request(node.sealgate.url + path, headers={"Cookie": cookie}))
        table.add(path, {"ms": 1000 * (time.monotonic() - began)})
        assert page.status == 200, f"{path} answered {page.status}"
    table.show()


def beside_clean_up(node: Node, subject: Subject, rate: float) -> None:
    """Signs people in while the events that `fill` made are removed."""
    job, in_time = subject.sign_in(), load.for_seconds(LONGEST_CLEAN_UP_SECONDS)
    with node.start_command(
        "task", "run", "cleanup-events", SEALGATE_EVENT_RETENTION_DAYS="1"
    ) as task:
        began = time.monotonic()
        signing_in = load.drive(
            subject.login_url, job, lambda: in_time() and task.poll() is None, per_second=rate
        )
        outcome = asyncio.run(signing_in)
        assert not task.poll(), "the clean-up failed"
        task.terminate()
    table = Table(f"a tenth of full load, {node.database.name}")
    figures = {"per second": rate, "errors": outcome.errors, "seconds": time.monotonic() - began}
    table.add("beside a clean-up", figures | outcome.percentiles())
    table.show()


def metadata(plan: Plan) -> None:
    """reading aggregates of 1 MB and 10 MB"""
    certificate = "".join(plan.keys.certificate.read_text().splitlines()[1:-1])

    def entity(number: int) -> str:
        return (
            f'<EntityDescriptor entityID="{sp.entity_id(f"app{number}")}"><SPSSODescriptor'
            ' protocolSupportEnumeration="urn:oasis:names:tc:SAML:2.0:protocol">'
            f'<KeyDescriptor><KeyInfo xmlns="{sp.DSIG}"><X509Data><X509Certificate>{certificate}'
            "</X509Certificate></X509Data></KeyInfo></KeyDescriptor>"
            f'<AssertionConsumerService index="0" Location="{sp.ACS}"'
            ' Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST"/>'
            "</SPSSODescriptor></EntityDescriptor>"
        )

    table = Table("app inspect")
    file, usage = plan.folder / "aggregate.xml", plan.folder / "usage"
    for megabytes in (1, 10):
        entities = "".join(map(entity, range(megabytes * 1_000_000 // len(entity(0)))))
        file.write_text(
            '<EntitiesDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata">'
            f"{entities}</EntitiesDescriptor>"
        )
        for _ in range(plan.repeats):
            inspect = [program(), "app", "inspect", str(file)]
            run(["time", "-f", "%U %S %M", "-o", usage, *inspect], cwd=plan.folder)
            user, system, kibibytes = map(float, usage.read_text().split())
            figures = {"CPU seconds": user + system, "peak RSS MB": kibibytes * 1024 / 1e6}
            table.add(f"{megabytes} MB", figures)
    table.show()
