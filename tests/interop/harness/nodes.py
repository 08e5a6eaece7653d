"""A Sealgate that keeps its address while a test kills, limits and restarts it."""

import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from urllib.parse import urlsplit

from harness.processes import TIMEOUT, Command, free_port, run, serving
from harness.sealgate import Sealgate, plain_environment, program

HOST = "127.0.0.1"


class Node:
    """Settings are environment variables. `idp` reaches the node itself, past any proxy."""

    idp: Sealgate

    def __init__(self, folder: Path, **settings: str) -> None:
        folder.mkdir(exist_ok=True)
        self.folder = folder
        self.port = free_port(HOST)
        self.address = f"{HOST}:{self.port}"
        self.environment = plain_environment() | {
            "SEALGATE_LISTEN": self.address,
            "SEALGATE_PUBLIC_URL": f"http://{self.address}",
            **settings,
        }
        self._running = ExitStack()

    def start(self, command: Command | None = None) -> None:
        """The command takes the place of the program, and is given `serve`."""
        log = self.folder / "sealgate.log"
        server = self._running.enter_context(
            serving([*(command or [program()]), "serve"], log, self.environment)
        )
        prefix = urlsplit(self.environment["SEALGATE_PUBLIC_URL"]).path
        self.idp = Sealgate(f"http://{self.address}{prefix}", self.folder, self.environment, server)

    def command(self, *arguments: str | Path) -> str:
        """Works while the node is stopped too."""
        return run([program(), *arguments], cwd=self.folder, env=self.environment)

    def wait_until_ready(self) -> None:
        server = self.idp.server
        server.wait_until(lambda: "Sealgate is ready at" in server.output())

    def kill(self) -> None:
        self.idp.server.process.send_signal(signal.SIGKILL)
        self.idp.server.process.wait(TIMEOUT)
        self.stop()

    def stop(self) -> None:
        self._running.close()


@contextmanager
def running(*nodes: Node, command: Command | None = None) -> Iterator[None]:
    """Starts the nodes at the same moment."""
    with ExitStack() as cleanup:
        for node in nodes:
            cleanup.callback(node.stop)
            node.start(command)
        for node in nodes:
            node.wait_until_ready()
        yield
