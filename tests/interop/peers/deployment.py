"""Sets up trust between Sealgate and an SP as their admins would: by exchanging metadata."""

import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import TypeVar

from harness.saml import IdpMetadata
from harness.sealgate import Sealgate
from peers.base import Options, Peer

P = TypeVar("P", bound=Peer)


class Deployment:
    def __init__(self, idp: Sealgate, cleanup: ExitStack) -> None:
        self.idp = idp
        self._cleanup = cleanup
        self._app_ids: dict[Peer, str] = {}
        self._running: dict[Peer, ExitStack] = {}

    def start(self, kind: type[P], options: Options | None = None) -> P:
        """Starts an SP that trusts Sealgate, and that Sealgate does not know yet."""
        # pytest's own folders are closed to Apache's user, and too deep for a socket's path.
        folder = self._cleanup.enter_context(tempfile.TemporaryDirectory(prefix="sealgate-sp."))
        sp = kind(IdpMetadata(self.idp.metadata()), options or Options(), Path(folder))
        self._running[sp] = self._cleanup.enter_context(ExitStack())
        sp.start(self._running[sp])
        return sp

    def add(self, kind: type[P], options: Options | None = None, **app_settings: object) -> P:
        """Starts an SP and registers it. The settings are keys of the file that `apply` reads."""
        sp = self.start(kind, options)
        self._app_ids[sp] = self.idp.add_app(sp.metadata(), **app_settings)
        return sp

    def stop(self, sp: Peer) -> None:
        self._running[sp].close()

    def app_id(self, sp: Peer) -> str:
        return self._app_ids[sp]

    def launch_url(self, sp: Peer) -> str:
        return self.idp.launch_url(self.app_id(sp), sp.landing_url)
