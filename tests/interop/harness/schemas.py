"""Validates XML against the OASIS and SOAP schemas that Debian packages, without the network."""

from functools import cache
from pathlib import Path

from lxml import etree

from harness.saml import find_all

OASIS = Path("/usr/share/xml/opensaml")
W3C = Path("/usr/share/xml/xmltooling")

# The OASIS schemas import the W3C's by URL. With those loaded first, the URLs are passed over.
SCHEMA_FILES = [
    W3C / "xml.xsd",
    W3C / "xmldsig-core-schema.xsd",
    W3C / "xenc-schema.xsd",
    W3C / "xenc11-schema.xsd",
    W3C / "soap-envelope.xsd",
    OASIS / "saml-schema-assertion-2.0.xsd",
    OASIS / "saml-schema-protocol-2.0.xsd",
    OASIS / "saml-schema-metadata-2.0.xsd",
    OASIS / "sstc-saml-metadata-algsupport-v1.0.xsd",
    OASIS / "sstc-saml-metadata-ui-v1.0.xsd",
    Path("/usr/share/xml/shibboleth/shibboleth-metadata-1.0.xsd"),
]


def schema_errors(document: bytes) -> list[str]:
    """A Body or Extensions may hold anything, so what they hold is validated by itself too."""
    errors = []
    held = [*find_all(document, "soap:Body/*"), *find_all(document, ".//md:Extensions/*")]
    for element in [etree.fromstring(document), *held]:
        try:
            schema().assertValid(element)
        except etree.DocumentInvalid as error:
            errors.append(str(error))
    return errors


@cache
def schema() -> etree.XMLSchema:
    xsd = "{http://www.w3.org/2001/XMLSchema}"
    root = etree.Element(f"{xsd}schema")
    for file in SCHEMA_FILES:
        namespace = etree.parse(str(file)).getroot().get("targetNamespace", "")
        etree.SubElement(root, f"{xsd}import", namespace=namespace, schemaLocation=str(file))
    return etree.XMLSchema(root)
