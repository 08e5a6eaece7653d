"""mod_auth_mellon, which is Lasso under Apache."""

import base64
from contextlib import ExitStack
from itertools import count, takewhile
from urllib.parse import urlencode

from lxml import etree

from harness import saml
from harness.agent import Agent, download
from harness.processes import Server
from harness.saml import BINDINGS, NAMESPACES, TRANSIENT
from harness.users import ATTRIBUTE_NAMES
from peers.apache import ApachePeer, environment_in
from peers.base import Identity, Refusal


class Mellon(ApachePeer):
    """It has no settings for bindings or signing: it follows its own metadata and the IdP's."""

    name_id_format = TRANSIENT
    authn_failed_report = 'StatusCode2="[^"]*:AuthnFailed"'

    apache: Server

    def start(self, cleanup: ExitStack) -> None:
        self.prepare()
        if self.options.request_binding == "post":
            (self.folder / "idp.xml").write_bytes(without_redirect_login(self.idp.xml))

        # A first run generates the metadata that the second is configured with.
        with ExitStack() as first_run:
            self._serve(first_run, f"MellonSPentityId {self.entity_id}")
            adjusted = self._adjust(self.metadata())
        (self.folder / "sp.xml").write_bytes(adjusted)
        self._serve(cleanup, f"MellonSPMetadataFile {self.folder}/sp.xml")

    def metadata(self) -> bytes:
        return download(f"{self.url}/mellon/metadata")

    def login_url(self) -> str:
        return self.landing_url

    def logout_url(self) -> str:
        return f"{self.url}/mellon/logout?{urlencode({'ReturnTo': self.signed_out_url})}"

    def outcome(self, agent: Agent) -> Identity | Refusal:
        page = agent.history[-1]
        if page.status != 200:
            return Refusal(self.apache.output())
        variables = environment_in(page.body)
        attributes = {}
        for short, name in ATTRIBUTE_NAMES.items():
            keys = takewhile(variables.__contains__, (f"MELLON_{short}_{n}" for n in count()))
            if values := [unescape(variables[key]) for key in keys]:
                attributes[name] = values
        session = base64.b64decode(variables["MELLON_SESSION"])
        name_id_format = saml.find_all(session, ".//saml:NameID")[0].get("Format", "")
        return Identity(variables["MELLON_NAME_ID"], name_id_format, attributes)

    def _serve(self, cleanup: ExitStack, identity: str) -> None:
        renames = [f"MellonSetEnv {short} {name}" for short, name in ATTRIBUTE_NAMES.items()]
        config = self.render("mellon.conf", identity=identity, attributes="\n".join(renames))
        self.apache = self.start_apache(cleanup, config)

    def _adjust(self, generated: bytes) -> bytes:
        role = saml.find(generated, "md:SPSSODescriptor")
        role.set("AuthnRequestsSigned", "true" if self.options.signing else "false")
        for acs in role.findall("md:AssertionConsumerService", NAMESPACES):
            wanted = acs.get("Binding") == BINDINGS[self.options.response_binding]
            acs.set("isDefault", "true" if wanted else "false")
        return etree.tostring(role.getroottree())


def without_redirect_login(idp_metadata: bytes) -> bytes:
    role = saml.find(idp_metadata, "md:IDPSSODescriptor")
    redirect = f"md:SingleSignOnService[@Binding='{BINDINGS['redirect']}']"
    for service in role.findall(redirect, NAMESPACES):
        role.remove(service)
    return etree.tostring(role.getroottree())


def unescape(value: str) -> str:
    """Lasso hands over the content of an AttributeValue as XML, not as text."""
    return etree.fromstring(f"<value>{value}</value>").text or ""
