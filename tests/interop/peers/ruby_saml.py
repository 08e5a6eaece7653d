"""ruby-saml, as Debian packages it."""

from peers.base import FILES
from peers.scripted import ScriptedSite


class RubySaml(ScriptedSite):
    # Another Ruby earlier on PATH would not see Debian's gems.
    script = ("/usr/bin/ruby", FILES / "ruby_saml.rb")
    authn_failed_report = "was not Success, was Responder => AuthnFailed"
