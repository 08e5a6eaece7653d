"""What processes cost, as Linux accounts for it, and what the cryptography alone costs."""

import os
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from harness.processes import run

TICK = 1 / os.sysconf("SC_CLK_TCK")


@dataclass(frozen=True)
class Processes:
    """Some processes with all their descendants."""

    roots: tuple[int, ...] = ()

    def cpu_seconds(self) -> float:
        # User and system time, then the same for children that have ended.
        return TICK * sum(
            int(ticks)
            for stat in self._read("stat")
            for ticks in stat.rpartition(")")[2].split()[11:15]
        )

    def pss_megabytes(self, part: str = "Pss") -> float:
        """`Pss_Anon` leaves out the program and its libraries, which are paged in and out."""
        text = "".join(self._read("smaps_rollup"))
        sizes = re.findall(rf"^{part}: +(\d+)", text, re.MULTILINE)
        return sum(map(int, sizes)) * 1024 / 1e6

    def _read(self, name: str) -> list[str]:
        texts, waiting = [], list(self.roots)
        while waiting:
            pid = waiting.pop()
            with suppress(FileNotFoundError, ProcessLookupError):
                texts.append(Path(f"/proc/{pid}/{name}").read_text())
                waiting += map(int, Path(f"/proc/{pid}/task/{pid}/children").read_text().split())
        return texts


def busy_seconds() -> float:
    """CPU time that the whole machine has used, or lost to its hypervisor."""
    user, nice, system, _, _, irq, soft_irq, steal = Path("/proc/stat").read_text().split()[1:9]
    return TICK * sum(map(int, (user, nice, system, irq, soft_irq, steal)))


def floor_milliseconds() -> float:
    """Two RSA-2048 signatures. OpenSSL divides by CPU time, so other work barely moves this."""
    output = run(["openssl", "speed", "-mr", "-seconds", "1", "rsa2048"])
    [per_second] = re.findall(r"^\+F2:\d+:2048:([\d.]+)", output, re.MULTILINE)
    return 2000 / float(per_second)


def description() -> str:
    models = re.findall(r"^model name\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    model = models[0] if models else os.uname().machine
    return f"{os.cpu_count()} cores of {model}; {run(['openssl', 'version']).strip()}"
