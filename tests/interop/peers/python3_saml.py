"""python3-saml, in strict mode."""

from dataclasses import dataclass
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from onelogin.saml2.auth import OneLogin_Saml2_Auth
from onelogin.saml2.idp_metadata_parser import OneLogin_Saml2_IdPMetadataParser
from onelogin.saml2.logout_request import OneLogin_Saml2_Logout_Request
from onelogin.saml2.settings import OneLogin_Saml2_Settings

from harness import saml
from harness.agent import Agent
from harness.users import User
from peers.base import Identity, Refusal
from peers.site import AuthnRequest, Reply, Site


@dataclass(frozen=True)
class Session:
    name_id: str
    name_id_format: str
    name_qualifier: str | None
    sp_name_qualifier: str | None
    index: str


class Python3Saml(Site):
    # When there is a status message, it shows that in place of the second-level code.
    authn_failed_report = "status code of the Response was not Success, was Responder"

    session: Session | None = None
    logout_id: str | None = None
    #: The status codes of the LogoutResponse that the library accepted.
    logout_status: list[str] | None = None

    def identity_of(self, user: User) -> Identity:
        """Signs the user in, from a new browser."""
        page = Agent().sign_in(self.login_url(), user)
        assert page.url == self.landing_url, page.text
        assert isinstance(self.last_outcome, Identity)
        return self.last_outcome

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
        self.session = Session(
            auth.get_nameid(),
            auth.get_nameid_format(),
            auth.get_nameid_nq(),
            auth.get_nameid_spnq(),
            auth.get_session_index(),
        )
        return Identity(auth.get_nameid(), auth.get_nameid_format(), auth.get_attributes())

    def logout_url(self) -> str:
        return f"{self.url}/logout"

    def answer(self, path: str, sent: str) -> Reply:
        if path == "/logout":
            return self._ask_for_logout()
        return self._take_logout_message(sent) if path == "/slo" else super().answer(path, sent)

    def _ask_for_logout(self) -> Reply:
        """The session stays until the IdP has answered."""
        assert self.session
        auth = OneLogin_Saml2_Auth(self._request({}), self._settings())
        url = auth.logout(
            return_to=self.signed_out_url,
            name_id=self.session.name_id,
            name_id_format=self.session.name_id_format,
            nq=self.session.name_qualifier,
            spnq=self.session.sp_name_qualifier,
            session_index=self.session.index,
        )
        self.logout_id = auth.get_last_request_id()
        return Reply(303, location=url)

    def _take_logout_message(self, query: str) -> Reply:
        """A frame brings no cookie, so a request must name the session by NameID and index."""
        parameters = dict(parse_qsl(query))
        settings = self._settings()
        settings["security"]["wantMessagesSigned"] = True
        request = self._request({}) | {"script_name": "/slo", "get_data": parameters}
        auth = OneLogin_Saml2_Auth(request, settings)
        answer_url = auth.process_slo(keep_local_session=True, request_id=self.logout_id)
        if auth.get_errors():
            return Reply(403, f"{auth.get_errors()} {auth.get_last_error_reason()}")
        if "SAMLResponse" in parameters:
            self.logout_status = saml.status_codes(auth.get_last_response_xml().encode())
            self.session = None
            return Reply(303, location=parameters["RelayState"])
        xml = auth.get_last_request_xml()
        if (
            self.session
            and self.session.name_id == OneLogin_Saml2_Logout_Request.get_nameid(xml)
            and self.session.index in OneLogin_Saml2_Logout_Request.get_session_indexes(xml)
        ):
            self.session = None
        return Reply(303, location=answer_url)

    def _request(self, form: dict[str, str]) -> dict[str, Any]:
        return {"http_host": urlsplit(self.url).netloc, "script_name": "/acs", "post_data": form}

    def _settings(self) -> dict[str, Any]:
        settings: dict[str, Any] = {
            "strict": True,
            "idp": OneLogin_Saml2_IdPMetadataParser.parse(self.idp.xml)["idp"],
            "sp": {
                "entityId": self.entity_id,
                "assertionConsumerService": {"url": self.acs_url},
                "singleLogoutService": {"url": f"{self.url}/slo"},
            },
            # Its URL check otherwise refuses a host name that has no dot.
            "security": {"allowSingleLabelDomains": True},
        }
        if self.options.signing:
            settings["sp"]["privateKey"] = self.keys.key.read_text()
            settings["sp"]["x509cert"] = self.keys.certificate.read_text()
            for kind in ("authnRequests", "logoutRequest", "logoutResponse"):
                settings["security"][f"{kind}Signed"] = True
        settings["security"]["wantAssertionsEncrypted"] = self.options.decrypts
        return settings
