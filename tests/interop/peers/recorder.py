"""An SP that judges nothing, for tests that examine Sealgate's messages themselves."""

import base64
import secrets
from datetime import UTC, datetime
from string import Template
from urllib.request import Request

from harness import xmlsec1
from harness.agent import Agent, Page
from harness.saml import BINDINGS, NAMESPACES
from peers.base import FILES, Identity, Refusal
from peers.site import AuthnRequest, Reply, Site


class Recorder(Site):
    """Sends unsigned requests by POST. The responses are in the agent's history."""

    #: XML to put in the next AuthnRequest: among its attributes, and after its Issuer.
    request_attributes = ""
    request_children = ""
    #: The query or body that last came to /slo, which confirms nothing.
    logout_message = ""

    def metadata(self) -> bytes:
        return self._fill(
            "recorder-metadata.xml",
            certificate=self.keys.certificate_base64,
            binding=BINDINGS[self.options.response_binding],
            acs_url=self.acs_url,
        ).encode()

    def make_request(self, relay_state: str) -> AuthnRequest:
        request_id, url = new_id(), self.idp.location("SingleSignOnService", "post")
        xml = self._fill(
            "authn-request.xml",
            id=request_id,
            destination=url,
            attributes=self.request_attributes,
            children=self.request_children,
        )
        encoded = base64.b64encode(xml.encode()).decode()
        return AuthnRequest(request_id, url, {"SAMLRequest": encoded, "RelayState": relay_state})

    def consume(self, form: dict[str, str]) -> Identity | Refusal:
        return Refusal("this SP only records")

    def answer(self, path: str, sent: str) -> Reply:
        if path != "/slo":
            return super().answer(path, sent)
        self.logout_message = sent
        return Reply(200)

    def log_out(self, agent: Agent, name_id: str, *, by_soap: bool = False) -> Page:
        """Sends a signed LogoutRequest: by POST through the agent, or by SOAP."""
        request_id = new_id()
        url = self.idp.location("SingleLogoutService", "soap" if by_soap else "post")
        signature = self._fill("signature.xml", id=request_id)
        xml = self._fill(
            "logout-request.xml",
            id=request_id,
            destination=url,
            signature=signature,
            name_id=name_id,
        )
        if by_soap:
            xml = f'<s:Envelope xmlns:s="{NAMESPACES["soap"]}"><s:Body>{xml}</s:Body></s:Envelope>'
        signed = xmlsec1.sign(xml, "LogoutRequest", self.keys).encode()
        if by_soap:
            return Agent().send(Request(url, signed, {"Content-Type": "text/xml"}))
        return agent.open(url, {"SAMLRequest": base64.b64encode(signed).decode()})

    def resolve(self, artifact: str, *, signed: bool = True) -> Page:
        request_id = new_id()
        xml = self._fill(
            "artifact-resolve.xml",
            id=request_id,
            destination=self.idp.location("ArtifactResolutionService", "soap"),
            signature=self._fill("signature.xml", id=request_id) if signed else "",
            artifact=artifact,
        )
        return self.send_soap(xmlsec1.sign(xml, "ArtifactResolve", self.keys) if signed else xml)

    def send_soap(self, body: str) -> Page:
        url = self.idp.location("ArtifactResolutionService", "soap")
        return Agent().send(Request(url, body.encode(), {"Content-Type": "text/xml"}))

    def _fill(self, name: str, **values: str) -> str:
        now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
        template = Template((FILES / name).read_text())
        return template.substitute(values, entity_id=self.entity_id, now=now)


def new_id() -> str:
    return f"_{secrets.token_hex(16)}"
