"""A throw-away certificate authority, for servers that Sealgate reaches over TLS."""

import tempfile
from pathlib import Path

from harness.keys import NEW_KEY, KeyPair
from harness.processes import run


class Authority:
    def __init__(self, parent: Path) -> None:
        self._folder = Path(tempfile.mkdtemp(prefix="ca.", dir=parent))
        self._own = self._make("Test CA")
        self.certificate = self._own.certificate
        self.pem = self.certificate.read_text()

    def issue(self, address: str) -> KeyPair:
        """A server's certificate, which names one IP address."""
        return self._make(
            address,
            *("-CA", self._own.certificate, "-CAkey", self._own.key),
            *("-addext", f"subjectAltName=IP:{address}"),
            *("-addext", "basicConstraints=critical,CA:FALSE"),
        )

    def _make(self, name: str, *options: str | Path) -> KeyPair:
        pair = KeyPair(self._folder / f"{name}.key", self._folder / f"{name}.crt")
        request = ["openssl", "req", "-x509", "-noenc", "-days", "2", "-subj", f"/CN={name}"]
        files: list[str | Path] = ["-keyout", pair.key, "-out", pair.certificate]
        run([*request, "-newkey", *NEW_KEY["ecdsa"], *files, *options])
        return pair
