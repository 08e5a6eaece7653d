"""The load generator: keep-alive connections to loopback, each repeating one job."""

import asyncio
import itertools
import math
import os
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from urllib.parse import urlsplit

from benches.machine import Processes, busy_seconds

CONNECTIONS = 32


@dataclass(frozen=True)
class Answer:
    status: int
    headers: dict[str, str]
    body: bytes


@dataclass
class Connection:
    host: str
    reader: asyncio.StreamReader
    writer: asyncio.StreamWriter

    async def send(self, path: str, headers: dict[str, str], body: str = "") -> Answer:
        lines = [f"{'POST' if body else 'GET'} {path} HTTP/1.1", f"Host: {self.host}"]
        lines += [f"{name}: {value}" for name, value in headers.items()]
        if body:
            lines.append(f"Content-Length: {len(body)}")
        self.writer.write("\r\n".join([*lines, "", body]).encode("ascii"))

        status, *lines = (await self.reader.readuntil(b"\r\n\r\n")).decode().strip().split("\r\n")
        pairs = (line.partition(": ") for line in lines)
        received = {name.lower(): value for name, _, value in pairs}
        return Answer(int(status.split()[1]), received, await self._body(received))

    async def _body(self, headers: dict[str, str]) -> bytes:
        if "transfer-encoding" not in headers:
            return await self.reader.readexactly(int(headers.get("content-length", 0)))
        body = b""
        while size := int(await self.reader.readline(), 16):
            body += (await self.reader.readexactly(size + 2))[:-2]
        await self.reader.readline()
        return body


# A job returns its last answer if that is the one it wanted.
Job = Callable[[Connection], Awaitable[Answer | None]]


@dataclass
class Outcome:
    latencies: list[float] = field(default_factory=list)
    errors: int = 0
    sample: Answer | None = None

    def percentiles(self) -> dict[str, float]:
        if not self.latencies:
            raise RuntimeError(f"all {self.errors} requests failed")
        ordered = sorted(self.latencies)
        return {f"p{n} ms": 1000 * ordered[len(ordered) * n // 100] for n in (50, 99)}


def for_seconds(seconds: float) -> Callable[[], bool]:
    end = time.monotonic() + seconds
    return lambda: time.monotonic() < end


def for_turns(count: int) -> Callable[[], bool]:
    turns = itertools.count()
    return lambda: next(turns) < count


async def drive(
    url: str,
    job: Job,
    goes_on: Callable[[], bool],
    connections: int = CONNECTIONS,
    per_second: float | None = None,
) -> Outcome:
    """At a fixed rate, latency counts from when a request was due, so a stall is not hidden."""
    if per_second:
        # The server closes a connection that stays idle for long.
        connections = min(connections, math.ceil(per_second / 4))
    address, outcome, began = urlsplit(url), Outcome(), time.monotonic()

    async def repeat(turn: int) -> None:
        reader, writer = await asyncio.open_connection("127.0.0.1", address.port)
        connection = Connection(address.netloc, reader, writer)
        while goes_on():
            due = time.monotonic()
            if per_second:
                due, turn = began + turn / per_second, turn + connections
                await asyncio.sleep(due - time.monotonic())
            async with asyncio.timeout(60):
                answer = await job(connection)
            if answer:
                outcome.latencies.append(time.monotonic() - due)
                outcome.sample = answer
            else:
                outcome.errors += 1
        writer.close()

    await asyncio.gather(*map(repeat, range(connections)))
    return outcome


def measure(
    url: str, job: Job, seconds: float, server: Processes, database: Processes
) -> tuple[dict[str, float], Answer]:
    """One run at full load: its figures, and one of its answers."""

    def clocks() -> list[float]:
        own = [server.cpu_seconds(), database.cpu_seconds(), time.process_time()]
        return [time.monotonic(), busy_seconds(), *own]

    async def loaded() -> tuple[Outcome, float]:
        running = asyncio.create_task(drive(url, job, for_seconds(seconds)))
        await asyncio.sleep(seconds * 0.9)
        memory = server.pss_megabytes()
        return await running, memory

    before = clocks()
    outcome, memory = asyncio.run(loaded())
    elapsed, busy, *own = (now - then for now, then in zip(clocks(), before, strict=True))
    percentiles, count = outcome.percentiles(), len(outcome.latencies)
    figures = {
        "CPU ms": 1000 * own[0] / count,
        "per second": count / elapsed,
        **percentiles,
        "PSS MB": memory,
        "errors": outcome.errors,
        "other work %": max(0, round(100 * (busy - sum(own)) / elapsed / (os.cpu_count() or 1))),
    }
    if database.roots:
        figures["database CPU ms"] = 1000 * own[1] / count
    assert outcome.sample
    return figures, outcome.sample
