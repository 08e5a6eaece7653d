"""Throw-away keys, made while the tests run."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from harness.processes import run

KeyType = Literal["rsa", "ecdsa"]

NEW_KEY = {"rsa": ["rsa:2048"], "ecdsa": ["ec", "-pkeyopt", "ec_paramgen_curve:P-256"]}
SIGNATURE_ALGORITHMS = {
    "rsa": "http://www.w3.org/2001/04/xmldsig-more#rsa-sha256",
    "ecdsa": "http://www.w3.org/2001/04/xmldsig-more#ecdsa-sha256",
}


@dataclass(frozen=True)
class KeyPair:
    key: Path
    certificate: Path

    @property
    def certificate_base64(self) -> str:
        return "".join(self.certificate.read_text().splitlines()[1:-1])


def generate(folder: Path, key_type: KeyType = "rsa", *extensions: str) -> KeyPair:
    pair = KeyPair(folder / "sp.key", folder / "sp.crt")
    request = ["openssl", "req", "-x509", "-noenc", "-days", "365", "-subj", "/CN=Test SP"]
    request += [part for extension in extensions for part in ("-addext", extension)]
    run([*request, "-newkey", *NEW_KEY[key_type], "-keyout", pair.key, "-out", pair.certificate])
    return pair
