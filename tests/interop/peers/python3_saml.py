"""python3-saml, in strict mode."""

from typing import Any
from urllib.parse import urlsplit

from onelogin.saml2.auth import OneLogin_Saml2_Auth
from onelogin.saml2.idp_metadata_parser import OneLogin_Saml2_IdPMetadataParser
from onelogin.saml2.settings import OneLogin_Saml2_Settings

from peers.base import Identity, Refusal
from peers.site import AuthnRequest, Site


class Python3Saml(Site):
    # When there is a status message, it shows that in place of the second-level code.
    authn_failed_report = "status code of the Response was not Success, was Responder"

    def metadata(self) -> bytes:
        xml: str | bytes = OneLogin_Saml2_Settings(self._settings()).get_sp_metadata()
        return xml.encode() if isinstance(xml, str) else xml

    def make_request(self, relay_state: str) -> AuthnRequest:
        auth = OneLogin_Saml2_Auth(self._request({}), self._settings())
        url = auth.login(return_to=relay_state)
        return AuthnRequest(auth.get_last_request_id(), url)

    def consume(self, form: dict[str, str]) -> Identity | Refusal:
        auth = OneLogin_Saml2_Auth(self._request(form), self._settings())
        auth.process_response(request_id=self.request_id)
        if not auth.is_authenticated():
            return Refusal(auth.get_last_error_reason())
        return Identity(auth.get_nameid(), auth.get_nameid_format(), auth.get_attributes())

    def _request(self, form: dict[str, str]) -> dict[str, Any]:
        return {"http_host": urlsplit(self.url).netloc, "script_name": "/acs", "post_data": form}

    def _settings(self) -> dict[str, Any]:
        settings: dict[str, Any] = {
            "strict": True,
            "idp": OneLogin_Saml2_IdPMetadataParser.parse(self.idp.xml)["idp"],
            "sp": {"entityId": self.entity_id, "assertionConsumerService": {"url": self.acs_url}},
            # Its URL check otherwise refuses a host name that has no dot.
            "security": {"allowSingleLabelDomains": True},
        }
        if self.options.signing:
            settings["sp"]["privateKey"] = self.keys.key.read_text()
            settings["sp"]["x509cert"] = self.keys.certificate.read_text()
            settings["security"]["authnRequestsSigned"] = True
        return settings
