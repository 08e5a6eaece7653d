"""SAML's names, and just enough reading of messages to see what went over the wire."""

import base64
import zlib
from typing import Literal, TypeAlias

from lxml import etree

from harness.agent import Page

Element: TypeAlias = etree._Element
Binding = Literal["redirect", "post", "artifact"]

NAMESPACES = {
    "ds": "http://www.w3.org/2000/09/xmldsig#",
    "md": "urn:oasis:names:tc:SAML:2.0:metadata",
    "saml": "urn:oasis:names:tc:SAML:2.0:assertion",
    "samlp": "urn:oasis:names:tc:SAML:2.0:protocol",
    "soap": "http://schemas.xmlsoap.org/soap/envelope/",
    "xenc": "http://www.w3.org/2001/04/xmlenc#",
}
BINDINGS = {
    "redirect": "urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect",
    "post": "urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST",
    "artifact": "urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Artifact",
    "soap": "urn:oasis:names:tc:SAML:2.0:bindings:SOAP",
}
PERSISTENT = "urn:oasis:names:tc:SAML:2.0:nameid-format:persistent"
TRANSIENT = "urn:oasis:names:tc:SAML:2.0:nameid-format:transient"
EMAIL = "urn:oasis:names:tc:SAML:1.1:nameid-format:emailAddress"
STATUS = "urn:oasis:names:tc:SAML:2.0:status:"


def find_all(document: bytes, path: str) -> list[Element]:
    """The path starts below the root element."""
    return etree.fromstring(document).findall(path, NAMESPACES)


def find(document: bytes, path: str) -> Element:
    found = find_all(document, path)
    assert len(found) == 1, f"{len(found)} elements match {path} in {document!r}"
    return found[0]


def attribute(document: bytes, path: str, name: str) -> str:
    return str(find(document, path).attrib[name])


def status_codes(document: bytes, message_path: str = ".") -> list[str]:
    """A message's status codes, outermost first, without their common prefix."""
    codes = find_all(document, f"{message_path}/samlp:Status//samlp:StatusCode")
    return [code.get("Value", "").removeprefix(STATUS) for code in codes]


def message_in(page: Page) -> bytes:
    """The XML that a request carried, by the POST or the Redirect binding."""
    return decode(page.parameters)


def decode(parameters: dict[str, str]) -> bytes:
    data = base64.b64decode(parameters.get("SAMLRequest") or parameters["SAMLResponse"])
    try:
        return zlib.decompress(data, -zlib.MAX_WBITS)
    except zlib.error:
        return data


def binding_of(page: Page) -> Binding:
    if "SAMLart" in page.parameters:
        return "artifact"
    return "redirect" if page.posted is None else "post"


def signature_type_of(page: Page) -> str | None:
    """Whether the message that a request carried was signed with "rsa" or "ecdsa"."""
    methods = find_all(message_in(page), "ds:Signature/ds:SignedInfo/ds:SignatureMethod")
    algorithm = methods[0].get("Algorithm") if methods else page.parameters.get("SigAlg")
    return algorithm.partition("#")[2].partition("-")[0] if algorithm else None


class IdpMetadata:
    """What an SP's admin would copy out of the IdP's metadata."""

    def __init__(self, xml: bytes) -> None:
        self.xml = xml
        self.entity_id = attribute(xml, ".", "entityID")
        signing_key = "md:IDPSSODescriptor/md:KeyDescriptor[@use='signing']"
        self.certificate_base64 = find(xml, f"{signing_key}//ds:X509Certificate").text or ""

    def location(self, service: str, binding: str) -> str:
        path = f"md:IDPSSODescriptor/md:{service}[@Binding='{BINDINGS[binding]}']"
        return attribute(self.xml, path, "Location")
