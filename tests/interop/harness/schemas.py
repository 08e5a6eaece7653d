"""Validates XML against the OASIS and SOAP schemas that Debian packages, without the network."""

from functools import cache
from pathlib import Path

from lxml import etree

from harness.saml import NAMESPACES, find_all

OASIS = Path("/usr/share/xml/opensaml")
W3C = Path("/usr/share/xml/xmltooling")

SCHEMA_FILES = {
    NAMESPACES["md"]: OASIS / "saml-schema-metadata-2.0.xsd",
    NAMESPACES["samlp"]: OASIS / "saml-schema-protocol-2.0.xsd",
    NAMESPACES["soap"]: W3C / "soap-envelope.xsd",
}


def schema_errors(document: bytes) -> list[str]:
    """SOAP's schema lets a Body hold anything, so what it holds is validated by itself too."""
    errors = []
    for element in [etree.fromstring(document), *find_all(document, "soap:Body/*")]:
        try:
            load(SCHEMA_FILES[str(etree.QName(element).namespace)]).assertValid(element)
        except etree.DocumentInvalid as error:
            errors.append(str(error))
    return errors


class LocalCopies(etree.Resolver):
    """The OASIS schemas import the W3C's by URL."""

    # lxml-stubs describes this class wrongly.
    def resolve(self, url: str, public_id: str, context: object) -> object:  # type: ignore[override]
        name = url.rpartition("/")[2]
        folder = OASIS if name.startswith("saml-") else W3C
        return self.resolve_filename(str(folder / name), context)  # type: ignore[attr-defined]


@cache
def load(file: Path) -> etree.XMLSchema:
    parser = etree.XMLParser(no_network=True)
    parser.resolvers.add(LocalCopies())
    return etree.XMLSchema(etree.parse(str(file), parser))
