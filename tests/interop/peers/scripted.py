"""Libraries in other languages, each called through a script that speaks JSON.

The script takes an action (metadata, request or consume) as its argument, reads the SP's settings
and the action's input from standard input, and prints the result.
"""

import json
from typing import Any, ClassVar

from harness.processes import Command, run
from peers.base import Identity, Refusal
from peers.site import AuthnRequest, Site


class ScriptedSite(Site):
    script: ClassVar[Command]

    def metadata(self) -> bytes:
        return str(self._call("metadata")["xml"]).encode()

    def make_request(self, relay_state: str) -> AuthnRequest:
        return AuthnRequest(**self._call("request", relay_state=relay_state))

    def consume(self, form: dict[str, str]) -> Identity | Refusal:
        result = self._call("consume", form=form, request_id=self.request_id)
        return Refusal(**result) if "report" in result else Identity(**result)

    def _call(self, action: str, **arguments: object) -> dict[str, Any]:
        binding = self.options.request_binding
        settings = {
            "entity_id": self.entity_id,
            "acs_url": self.acs_url,
            "binding": binding,
            "key": self.keys.key.read_text() if self.options.signing else None,
            "certificate": self.keys.certificate.read_text() if self.options.signing else None,
            "decrypts": self.options.decrypts,
            "idp_metadata": self.idp.xml.decode(),
            "idp_entity_id": self.idp.entity_id,
            "idp_certificate": self.idp.certificate_base64,
            "idp_login_url": self.idp.location("SingleSignOnService", binding),
        }
        output = run([*self.script, action], stdin=json.dumps(settings | arguments))
        result: dict[str, Any] = json.loads(output)
        return result
