"""The service provider's side: requests, and python3-saml's verdict on a response.

Nothing is ever sent to the SP's address.
"""

import html
import re
import secrets
import zlib
from base64 import b64decode, b64encode
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from hashlib import sha256
from pathlib import Path
from urllib.parse import urlencode

from cryptography.hazmat.primitives.asymmetric.padding import PKCS1v15
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.serialization import load_pem_private_key
from onelogin.saml2.response import OneLogin_Saml2_Response
from onelogin.saml2.settings import OneLogin_Saml2_Settings

from harness.processes import run

ACS = "https://sp.example.org/acs"
ATTRIBUTES = 5
PROTOCOL = 'xmlns="urn:oasis:names:tc:SAML:2.0:protocol"'
DSIG = "http://www.w3.org/2000/09/xmldsig#"
C14N = "http://www.w3.org/2001/10/xml-exc-c14n#"
RSA_SHA256 = "http://www.w3.org/2001/04/xmldsig-more#rsa-sha256"


@dataclass(frozen=True)
class KeyPair:
    key: Path
    certificate: Path

    @staticmethod
    def generate(folder: Path) -> "KeyPair":
        pair = KeyPair(folder / "key.pem", folder / "certificate.pem")
        options = ["-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=benchmark"]
        run(["openssl", "req", *options, "-keyout", pair.key, "-out", pair.certificate])
        return pair

    def sign(self, text: str) -> str:
        return b64encode(self._private.sign(text.encode(), PKCS1v15(), SHA256())).decode()

    @cached_property
    def _private(self) -> RSAPrivateKey:
        key = load_pem_private_key(self.key.read_bytes(), None)
        assert isinstance(key, RSAPrivateKey)
        return key


def entity_id(app: str) -> str:
    return f"https://sp.example.org/{app}"


def issuer(app: str) -> str:
    return f'<Issuer xmlns="urn:oasis:names:tc:SAML:2.0:assertion">{entity_id(app)}</Issuer>'


def header(destination: str, message_id: str) -> str:
    now = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}"
    return f'Destination="{destination}" ID="{message_id}" IssueInstant="{now}" Version="2.0"'


def new_id() -> str:
    return f"_{secrets.token_hex(16)}"


def redirect_query(app: str, destination: str, signer: KeyPair | None = None) -> str:
    xml = (
        f"<AuthnRequest {PROTOCOL} {header(destination, new_id())}"
        f' AssertionConsumerServiceURL="{ACS}">{issuer(app)}</AuthnRequest>'
    )
    deflated = zlib.compress(xml.encode(), wbits=-zlib.MAX_WBITS)
    query = urlencode({"SAMLRequest": b64encode(deflated), "RelayState": "home"})
    if signer:
        query += "&" + urlencode({"SigAlg": RSA_SHA256})
        query += "&" + urlencode({"Signature": signer.sign(query)})
    return query


def artifact_resolve(app: str, destination: str, artifact: str, signer: KeyPair) -> str:
    """Written in canonical form, so that signing it needs no XML library."""
    message_id = new_id()
    start = f"<ArtifactResolve {PROTOCOL} {header(destination, message_id)}>{issuer(app)}"
    end = f"<Artifact>{artifact}</Artifact></ArtifactResolve>"
    digest = b64encode(sha256((start + end).encode()).digest()).decode()
    signed = (
        f'<SignedInfo xmlns="{DSIG}">'
        f'<CanonicalizationMethod Algorithm="{C14N}"></CanonicalizationMethod>'
        f'<SignatureMethod Algorithm="{RSA_SHA256}"></SignatureMethod>'
        f'<Reference URI="#{message_id}"><Transforms>'
        f'<Transform Algorithm="{DSIG}enveloped-signature"></Transform>'
        f'<Transform Algorithm="{C14N}"></Transform></Transforms>'
        '<DigestMethod Algorithm="http://www.w3.org/2001/04/xmlenc#sha256"></DigestMethod>'
        f"<DigestValue>{digest}</DigestValue></Reference></SignedInfo>"
    )
    return (
        '<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/"><s:Body>'
        f'{start}<Signature xmlns="{DSIG}">{signed}'
        f"<SignatureValue>{signer.sign(signed)}</SignatureValue></Signature>{end}"
        "</s:Body></s:Envelope>"
    )


def validate(body: bytes, apps: tuple[str, ...], idp: str, certificate: str, keys: KeyPair) -> None:
    """Raises unless a POST form or SOAP answer holds the response that every IdP has to make."""
    text = body.decode()
    if posted := re.search(r'name="SAMLResponse"\s+value="([^"]+)"', text):
        encoded = html.unescape(posted[1])
    else:
        [(resolved, _)] = re.findall(r"(<(\w+:Response) .*</\2>)", text, re.DOTALL)
        encoded = b64encode(resolved.encode()).decode()
    xml = b64decode(encoded).decode()
    app = next((app for app in apps if f">{entity_id(app)}<" in xml), apps[0])
    settings = {
        "strict": True,
        "sp": {
            "entityId": entity_id(app),
            "assertionConsumerService": {"url": ACS},
            "privateKey": keys.key.read_text(),
        },
        "idp": {"entityId": idp, "x509cert": certificate},
        "security": {"wantMessagesSigned": True, "wantAssertionsSigned": True},
    }
    response = OneLogin_Saml2_Response(
        OneLogin_Saml2_Settings(settings, sp_validation_only=True), encoded
    )
    request = {"https": "on", "http_host": "sp.example.org", "script_name": "/acs"}
    response.is_valid(request, raise_exceptions=True)
    if len(attributes := response.get_attributes()) != ATTRIBUTES:
        raise RuntimeError(f"{idp} sent the attributes {attributes}")
