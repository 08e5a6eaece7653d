"""Signs, verifies and decrypts XML with the xmlsec1 program."""

import base64
import tempfile
from pathlib import Path

from lxml import etree

from harness.keys import KeyPair
from harness.processes import run
from harness.saml import NAMESPACES, find, find_all


def verified_elements(document: bytes, certificate_base64: str) -> list[str]:
    """Verifies every signature with this certificate alone, and names the elements they cover."""
    covered = []
    with tempfile.NamedTemporaryFile(suffix=".der") as certificate:
        Path(certificate.name).write_bytes(base64.b64decode(certificate_base64))
        # Allowing only key names stops xmlsec1 from using a key that the message itself carries.
        key = ["--pubkey-cert-der", certificate.name, "--enabled-key-data", "key-name"]
        for number, signed in enumerate(find_all(document, ".//ds:Signature/.."), start=1):
            references = signed.findall("ds:Signature/ds:SignedInfo/ds:Reference", NAMESPACES)
            assert [reference.get("URI") for reference in references] == [f"#{signed.get('ID')}"]

            name = etree.QName(signed).localname
            which = ["--node-xpath", f"(//*[local-name()='Signature'])[{number}]"]
            command = ["xmlsec1", "--verify", *key, "--id-attr:ID", name, *which, "-"]
            run(command, stdin=document.decode())
            covered.append(name)
    return covered


def sign(template: str, element: str, keys: KeyPair) -> str:
    """Fills in the template's empty signature, which refers to the ID of the named element."""
    command = ["xmlsec1", "--sign", "--privkey-pem", str(keys.key), "--id-attr:ID", element, "-"]
    return run(command, stdin=template)


def decrypted_assertion(response: bytes, keys: KeyPair) -> bytes:
    command = ["xmlsec1", "--decrypt", "--privkey-pem", str(keys.key), "-"]
    opened = run(command, stdin=response.decode()).encode()
    return etree.tostring(find(opened, "saml:EncryptedAssertion/saml:Assertion"))
