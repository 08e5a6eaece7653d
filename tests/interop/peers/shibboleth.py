"""Shibboleth SP: the shibd daemon, and mod_shib under Apache."""

import html
import os
import re
from contextlib import ExitStack
from urllib.parse import urlencode

from harness import saml
from harness.agent import Agent, download
from harness.keys import SIGNATURE_ALGORITHMS
from harness.processes import serving
from harness.saml import BINDINGS
from harness.users import ATTRIBUTE_NAMES
from peers.apache import ApachePeer, environment_in
from peers.base import Identity, Refusal

SIGNING = {
    None: "",
    "rsa": 'signing="true"',
    "ecdsa": f'signing="true" signingAlg="{SIGNATURE_ALGORITHMS["ecdsa"]}"',
}
RELOAD_OFTEN = 'minRefreshDelay="1" maxRefreshDelay="2"'


class Shibboleth(ApachePeer):
    authn_failed_report = "Sub-Status:.*:AuthnFailed"
    folded_line_ends = ("\r\n", "\r")

    def start(self, cleanup: ExitStack) -> None:
        self.prepare()
        source = f'path="{self.folder}/idp.xml"'
        if url := self.options.idp_metadata_url:
            source = f'url="{url}" backingFilePath="{self.folder}/idp.xml" {RELOAD_OFTEN}'
        config = self.render(
            "shibboleth2.xml",
            idp_entity_id=self.idp.entity_id,
            asynchronous="false" if self.options.synchronous_logout else "true",
            metadata_source=source,
            request_binding=BINDINGS[self.options.request_binding],
            signing=SIGNING[self.options.signing],
            attributes="".join(
                f'<Attribute id="{short}" name="{name}"/>'
                for short, name in ATTRIBUTE_NAMES.items()
            ),
        )
        environment = {**os.environ, "SHIBSP_LOGGING": "/etc/shibboleth/console.logger"}
        shibd = cleanup.enter_context(
            serving(["shibd", "-F", "-c", config], self.folder / "shibd.log", environment)
        )
        shibd.wait_until((self.folder / "shibd.socket").exists)
        self.start_apache(cleanup, self.render("shibboleth.conf"))

    def metadata(self) -> bytes:
        return download(f"{self.url}/Shibboleth.sso/Metadata")

    def login_url(self) -> str:
        if self.options.response_binding == "post":
            return self.landing_url
        acs = f".//md:AssertionConsumerService[@Binding='{BINDINGS['artifact']}']"
        query = {"acsIndex": saml.attribute(self.metadata(), acs, "index")}
        return f"{self.url}/Shibboleth.sso/Login?{urlencode(query | {'target': self.landing_url})}"

    def logout_url(self) -> str:
        return f"{self.url}/Shibboleth.sso/Logout?{urlencode({'return': self.signed_out_url})}"

    def outcome(self, agent: Agent) -> Identity | Refusal:
        page = agent.history[-1]
        if page.status != 200:
            return Refusal(html.unescape(page.text))
        variables = environment_in(page.body)
        name_id_format, name_id = variables["nameid"].split(" ")
        attributes = {
            name: split_values(variables[short])
            for short, name in ATTRIBUTE_NAMES.items()
            if short in variables
        }
        return Identity(name_id, name_id_format, attributes)


def split_values(joined: str) -> list[str]:
    """mod_shib joins values with semicolons, and puts a backslash before those within one."""
    return [value.replace(r"\;", ";") for value in re.split(r"(?<!\\);", joined)]
