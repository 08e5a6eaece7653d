"""The parts that measure a sign-in on a small database."""

import asyncio
import subprocess
import time
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import mean

from benches import load, rivals, sp
from benches.database import ENGINES, Database, Postgres, Sqlite, counting_relay
from benches.machine import Processes, floor_milliseconds
from benches.node import Node, new_node
from benches.report import Table
from benches.subject import PASSWORD, Subject
from harness.agent import download
from harness.sealgate import program, serve


@dataclass(frozen=True)
class Plan:
    folder: Path
    keys: sp.KeyPair
    seconds: float
    repeats: int
    users: int

    def compare(self, title: str, subjects: Mapping[str, Subject]) -> None:
        """A shared machine changes pace. So the subjects take turns, and each run is held against
        the floor just before and just after it."""
        table = Table(title)
        for subject in subjects.values():
            subject.warm_up()
        floors = [floor_milliseconds()]
        for _ in range(self.repeats):
            for name, subject in subjects.items():
                figures = subject.measure(self.seconds)
                floors.append(floor_milliseconds())
                table.add(name, {"of floor": figures["CPU ms"] / mean(floors[-2:])} | figures)
        for floor in floors:
            table.add("floor", {"CPU ms": floor})
        table.show()


def peers(plan: Plan) -> None:
    """Sealgate on both databases, SimpleSAMLphp, samlp and the floor"""
    with ExitStack() as stack:
        subjects = {}
        for engine in ENGINES:
            node = stack.enter_context(new_node(plan.folder, engine, plan.keys))
            subjects[f"Sealgate, {engine.name}"] = node.populate()
        for name, start in {"SimpleSAMLphp": rivals.simplesamlphp, "samlp": rivals.samlp}.items():
            subjects[name] = stack.enter_context(start(plan.folder, plan.keys))
        plan.compare("signed-in user", subjects)


def footprint(plan: Plan) -> None:
    """the memory of a lone node, start time, and round trips to PostgreSQL"""
    table = Table("footprint")
    for engine in ENGINES:
        with new_node(plan.folder, engine, plan.keys) as node:
            subject = node.populate()
            for _ in range(plan.repeats):
                table.add(engine.name, {"loaded PSS MB": subject.measure(plan.seconds)["PSS MB"]})
        for _ in range(plan.repeats):
            table.add(engine.name, start_again(node))
        if isinstance(node.database, Postgres):
            trips = round_trips(node, node.database, subject.cookies)
            table.add(engine.name, {"round trips": trips})
    table.show()


def start_again(node: Node) -> dict[str, float]:
    folder, environment = node.sealgate.folder, node.sealgate.environment
    address = node.sealgate.url.replace("http://localhost", "127.0.0.1").removeprefix("http://")
    began = time.monotonic()
    with subprocess.Popen(
        [program(), "serve", "--listen", address],
        cwd=folder,
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    ) as server:
        try:
            assert server.stdout
            next(line for line in server.stdout if b"is ready" in line)
            download(f"http://{address}/readyz")
            elapsed = time.monotonic() - began
            time.sleep(0.5)
            memory = Processes((server.pid,)).pss_megabytes()
            return {"start ms": 1000 * elapsed, "idle PSS MB": memory}
        finally:
            server.terminate()


def round_trips(node: Node, database: Postgres, cookies: list[str]) -> float:
    with (
        counting_relay(database) as relay,
        serve(node.sealgate.folder, SEALGATE_DATABASE_URL=relay.url) as sealgate,
    ):
        subject = replace(node, sealgate=sealgate).subject("app0", cookies)
        subject.warm_up()
        before = relay.round_trips
        outcome = asyncio.run(
            load.drive(subject.login_url, subject.sign_in(), load.for_seconds(1), connections=1)
        )
        return (relay.round_trips - before) / len(outcome.latencies)


def endurance(plan: Plan) -> None:
    """memory over 500,000 sign-ins"""
    table = Table("endurance, SQLite")
    with new_node(plan.folder, Sqlite, plan.keys) as node:
        subject = node.populate()
        for done in range(50_000, 500_001, 50_000):
            goes_on = load.for_turns(50_000)
            outcome = asyncio.run(load.drive(subject.login_url, subject.sign_in(), goes_on))
            memory = subject.server.pss_megabytes
            figures = {
                "PSS MB": memory(),
                "of it data": memory("Pss_Anon"),
                "errors": outcome.errors,
            }
            table.add(f"after {done:,}", figures)
    table.show()


def variants(plan: Plan) -> None:
    """signed requests, artifacts, encryption and ECDSA"""
    with new_node(plan.folder, Sqlite, plan.keys) as node:
        plain = node.populate()
        node.sealgate.command("key", "generate", "--type", "p256", "--name", "p256")
        node.add_apps(["signed"], require_signed_requests=True)
        node.add_apps(["artifact"], binding="artifact")
        node.add_apps(["encrypted"], encrypt=True)
        node.add_apps(["ecdsa"], signing_key="p256")
        resolver = f"{node.sealgate.url}/saml2/idp/artifact"
        subjects = {
            "plain": plain,
            "signed request": replace(node.subject("signed", plain.cookies), signs_requests=True),
            "artifact": replace(node.subject("artifact", plain.cookies), artifact_url=resolver),
            "encrypted assertion": node.subject("encrypted", plain.cookies),
            "ECDSA P-256": node.subject("ecdsa", plain.cookies),
        }
        plan.compare("Sealgate, SQLite", subjects)


def passwords(plan: Plan) -> None:
    """password logins, and signed-in users during a flood of wrong ones"""
    for engine in ENGINES:
        passwords_on(engine, plan)


def passwords_on(engine: type[Database], plan: Plan) -> None:
    logins = Table(f"password login, {engine.name}")
    flood = Table(f"a tenth of full load, {engine.name}")
    with new_node(plan.folder, engine, plan.keys) as node:
        subject = node.populate()
        for turn in range(plan.repeats):
            one_hash = hash_milliseconds(node, first_user=1000 * (turn + 1))
            logins.add("one hash", {"CPU ms": one_hash})
            figures, _ = load.measure(
                subject.login_url, node.password_login(), plan.seconds, subject.server, Processes()
            )
            figures["PSS after MB"] = subject.server.pss_megabytes()
            logins.add("login", {"of one hash": figures["CPU ms"] / one_hash} | figures)

        rate = subject.measure(plan.seconds)["per second"] / 10
        for _ in range(plan.repeats):
            for name, connections in {"alone": 0, "beside wrong passwords": 64}.items():
                outcome = asyncio.run(beside_flood(node, subject, connections, rate, plan.seconds))
                flood.add(name, {"per second": rate, "errors": outcome.errors})
                flood.add(name, outcome.percentiles())
    logins.show()
    flood.show()


def hash_milliseconds(node: Node, first_user: int) -> float:
    """What a password adds to importing a user, which is one hash by Sealgate's own code."""
    count = 30
    without = node.import_users(range(first_user, first_user + count))
    hashed = node.import_users(range(first_user + count, first_user + 2 * count), PASSWORD)
    return 1000 * (hashed["CPU seconds"] - without["CPU seconds"]) / count


async def beside_flood(
    node: Node, subject: Subject, connections: int, rate: float, seconds: float
) -> load.Outcome:
    url, wrong, job = subject.login_url, node.password_login("a wrong one"), subject.sign_in()
    goes_on = load.for_seconds(seconds)
    _, outcome = await asyncio.gather(
        load.drive(url, wrong, goes_on, connections), load.drive(url, job, goes_on, per_second=rate)
    )
    return outcome
