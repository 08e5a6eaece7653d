"""pysaml2."""

from functools import cached_property
from typing import Any

from lxml import etree
from saml2.attributemaps.adfs_v20 import MAP as ADFS_NAMES
from saml2.client import Saml2Client
from saml2.config import SPConfig
from saml2.metadata import entity_descriptor

from harness.saml import BINDINGS
from peers.base import Identity, Refusal
from peers.site import AuthnRequest, Site


class Pysaml2(Site):
    authn_failed_report = "StatusAuthnFailed"

    def metadata(self) -> bytes:
        return bytes(entity_descriptor(self._client.config).to_string())

    def make_request(self, relay_state: str) -> AuthnRequest:
        request_id, http = self._client.prepare_for_authenticate(
            relay_state=relay_state, binding=BINDINGS[self.options.request_binding]
        )
        if self.options.request_binding == "redirect":
            return AuthnRequest(request_id, dict(http["headers"])["Location"])
        inputs = etree.fromstring(http["data"], etree.HTMLParser()).findall(".//input[@name]")
        fields = {field.get("name", ""): field.get("value", "") for field in inputs}
        return AuthnRequest(request_id, http["url"], fields)

    def consume(self, form: dict[str, str]) -> Identity | Refusal:
        outstanding = {self.request_id: self.landing_url} if self.request_id else {}
        try:
            response = self._client.parse_authn_request_response(
                form["SAMLResponse"], BINDINGS["post"], outstanding
            )
        except Exception as error:
            return Refusal(repr(error))
        # It shortens the names that it knows, and drops every other attribute.
        attributes = {
            ADFS_NAMES["to"].get(name, name): values
            for name, values in response.get_identity().items()
        }
        return Identity(response.name_id.text, response.name_id.format, attributes)

    @cached_property
    def _client(self) -> Saml2Client:
        service: dict[str, Any] = {
            "endpoints": {"assertion_consumer_service": [(self.acs_url, BINDINGS["post"])]},
            "allow_unsolicited": self.options.unsolicited,
        }
        settings: dict[str, Any] = {
            "entityid": self.entity_id,
            "metadata": {"inline": [self.idp.xml.decode()]},
            "service": {"sp": service},
        }
        if self.options.signing:
            service["authn_requests_signed"] = True
            settings |= {"key_file": str(self.keys.key), "cert_file": str(self.keys.certificate)}
        if self.options.decrypts:
            pair = {"key_file": str(self.keys.key), "cert_file": str(self.keys.certificate)}
            settings |= {**pair, "encryption_keypairs": [pair]}
        return Saml2Client(SPConfig().load(settings))
