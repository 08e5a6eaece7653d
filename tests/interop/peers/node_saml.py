"""@node-saml/node-saml."""

from harness.saml import EMAIL
from peers.base import FILES
from peers.scripted import ScriptedSite


class NodeSaml(ScriptedSite):
    script = ("node", FILES / "node_saml.cjs")
    name_id_format = EMAIL
    authn_failed_report = "SAML provider returned Responder error.*status:AuthnFailed"
    # It parses the canonical form again, by the line-end rules of XML 1.1.
    folded_line_ends = ("\u0085", "\u2028")
