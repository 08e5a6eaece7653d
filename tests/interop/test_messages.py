"""Every kind of message that Sealgate emits satisfies the schemas, and xmlsec1 verifies it."""

import base64
from pathlib import Path
from urllib.parse import parse_qsl

import pytest

from harness import saml, sealgate, xmlsec1
from harness.agent import Agent, Page
from harness.marks import one_database
from harness.processes import run
from harness.saml import IdpMetadata
from harness.schemas import schema_errors
from harness.users import User
from peers.base import Options
from peers.deployment import Deployment
from peers.recorder import Recorder

BY_ARTIFACT = Options(response_binding="artifact")
ARTIFACT_RESPONSE = "soap:Body/samlp:ArtifactResponse"
RESOLVED_RESPONSE = f"{ARTIFACT_RESPONSE}/samlp:Response"


def assert_sound(document: bytes, sp: Recorder, *, signed: list[str]) -> None:
    assert b"<!DOCTYPE" not in document
    assert schema_errors(document) == []
    assert xmlsec1.verified_elements(document, sp.idp.certificate_base64) == signed


def posted_response(agent: Agent) -> bytes:
    return saml.message_in(agent.carrying("SAMLResponse"))


def artifact(agent: Agent) -> str:
    return agent.carrying("SAMLart").parameters["SAMLart"]


def soap_body(answer: Page, status: int = 200) -> bytes:
    assert (answer.status, answer.headers.get_content_type()) == (status, "text/xml")
    return answer.body


@pytest.mark.parametrize(
    ("sign", "signed"),
    [("both", ["Response", "Assertion"]), ("response", ["Response"]), ("assertion", ["Assertion"])],
)
class TestEachWayOfSigning:
    def test_posted_response(
        self, deployment: Deployment, agent: Agent, user: User, sign: str, signed: list[str]
    ) -> None:
        sp = deployment.add(Recorder, sign=sign)

        agent.sign_in(sp.login_url(), user)

        response = posted_response(agent)
        assert_sound(response, sp, signed=signed)
        assert saml.status_codes(response) == ["Success"]
        assert saml.attribute(response, ".", "InResponseTo") == sp.request_id
        digests = {each.get("Algorithm") for each in saml.find_all(response, ".//ds:DigestMethod")}
        assert digests == {"http://www.w3.org/2001/04/xmlenc#sha256"}

    def test_resolved_artifact(
        self, deployment: Deployment, agent: Agent, user: User, sign: str, signed: list[str]
    ) -> None:
        sp = deployment.add(Recorder, BY_ARTIFACT, sign=sign)
        agent.sign_in(sp.login_url(), user)

        envelope = soap_body(sp.resolve(artifact(agent)))

        assert_sound(envelope, sp, signed=["ArtifactResponse", *signed])
        assert saml.status_codes(envelope, ARTIFACT_RESPONSE) == ["Success"]
        assert saml.find(envelope, f"{RESOLVED_RESPONSE}//saml:NameID").text == user.id


def test_response_with_no_attributes(deployment: Deployment, agent: Agent, user: User) -> None:
    sp = deployment.add(Recorder, attributes=[])

    agent.sign_in(sp.login_url(), user)

    assert_sound(posted_response(agent), sp, signed=["Response", "Assertion"])
    assert saml.find_all(posted_response(agent), ".//saml:Attribute") == []


def test_response_with_text_that_needs_escaping(
    deployment: Deployment, agent: Agent, user: User
) -> None:
    text = "a <&> \"'\t\r\n\u0085\u2028\U0001f9ad z"
    name = 'urn:example:notes?a=<1>&b="2"'
    sp = deployment.add(
        Recorder, attributes=[{"name": name, "value": text, "name_format": "basic"}]
    )

    agent.sign_in(sp.login_url(), user)

    response = posted_response(agent)
    assert_sound(response, sp, signed=["Response", "Assertion"])
    assert saml.attribute(response, ".//saml:Attribute", "Name") == name
    assert saml.find(response, ".//saml:AttributeValue").text == text


@one_database
def test_strings_of_256_characters_come_back_whole(deployment: Deployment, agent: Agent) -> None:
    text, name = "\u6f22" * 256, "urn:example:".ljust(256, "n")
    user = deployment.idp.add_user(User(profile={"long": text}))
    sp = deployment.start(Recorder)
    sp.entity_id = sp.entity_id.ljust(256, "e")
    rule = {"name": name, "from": "profile.long"}
    deployment.idp.add_app(sp.metadata(), name_id_from="profile.long", attributes=[rule])
    sp.request_attributes = f'ProviderName="{text}"'
    sp.request_children = f"<saml:Subject><saml:NameID>{text}</saml:NameID></saml:Subject>"

    agent.sign_in(sp.login_url(), user)

    response = posted_response(agent)
    found = [
        saml.find(response, f".//saml:{tag}").text
        for tag in ["NameID", "AttributeValue", "Audience"]
    ]
    assert found == [text, text, sp.entity_id]
    assert saml.attribute(response, ".//saml:Attribute", "Name") == name


@one_database
def test_unknown_extensions_in_metadata_do_no_harm(
    deployment: Deployment, agent: Agent, user: User
) -> None:
    sp = deployment.start(Recorder)
    extension = b'<md:Extensions><x:KeyDescriptor xmlns:x="urn:x" x:a="1"/></md:Extensions>'
    role = b'<md:SPSSODescriptor xmlns:x="urn:x" x:AuthnRequestsSigned="true"'
    metadata = sp.metadata().replace(b"<md:SPSSODescriptor", extension + role)
    deployment.idp.add_app(metadata.replace(b"<md:KeyDescriptor", extension + b"<md:KeyDescriptor"))

    agent.sign_in(sp.login_url(), user)

    assert saml.status_codes(posted_response(agent)) == ["Success"]


def test_unsolicited_response(deployment: Deployment, agent: Agent, user: User) -> None:
    sp = deployment.add(Recorder)

    agent.sign_in(deployment.launch_url(sp), user)

    assert_sound(posted_response(agent), sp, signed=["Response", "Assertion"])
    assert b"InResponseTo" not in posted_response(agent)


class TestStatusResponse:
    @staticmethod
    def assert_refusal(agent: Agent, sp: Recorder, code: str) -> None:
        assert_sound(posted_response(agent), sp, signed=["Response"])
        assert saml.status_codes(posted_response(agent))[1:] == [code]

    @pytest.mark.parametrize("sign", ["both", "assertion"])
    def test_cancelled(self, deployment: Deployment, agent: Agent, sign: str) -> None:
        sp = deployment.add(Recorder, sign=sign)
        agent.cancel_sign_in(sp.login_url())
        self.assert_refusal(agent, sp, "AuthnFailed")

    def test_user_not_allowed(self, deployment: Deployment, agent: Agent, user: User) -> None:
        sp = deployment.add(Recorder, allowed_roles=[])
        agent.sign_in(sp.login_url(), user)
        self.assert_refusal(agent, sp, "RequestDenied")

    def test_passive(self, deployment: Deployment, agent: Agent) -> None:
        sp = deployment.add(Recorder)
        sp.request_attributes = 'IsPassive="true"'
        agent.open(sp.login_url())
        self.assert_refusal(agent, sp, "NoPassive")

    def test_unknown_name_id_format(self, deployment: Deployment, agent: Agent) -> None:
        sp = deployment.add(Recorder)
        sp.request_children = '<samlp:NameIDPolicy Format="urn:example:format"/>'
        agent.open(sp.login_url())
        self.assert_refusal(agent, sp, "InvalidNameIDPolicy")

    def test_unknown_context(self, deployment: Deployment, agent: Agent) -> None:
        sp = deployment.add(Recorder)
        sp.request_children = """<samlp:RequestedAuthnContext>
          <saml:AuthnContextClassRef>urn:example:context</saml:AuthnContextClassRef>
        </samlp:RequestedAuthnContext>"""
        agent.open(sp.login_url())
        self.assert_refusal(agent, sp, "NoAuthnContext")


class TestArtifactResponse:
    def test_holding_a_refusal(self, deployment: Deployment, agent: Agent) -> None:
        sp = deployment.add(Recorder, BY_ARTIFACT)
        agent.cancel_sign_in(sp.login_url())

        envelope = soap_body(sp.resolve(artifact(agent)))

        assert_sound(envelope, sp, signed=["ArtifactResponse", "Response"])
        assert saml.status_codes(envelope, RESOLVED_RESPONSE)[1:] == ["AuthnFailed"]

    def test_holding_nothing(self, deployment: Deployment, agent: Agent, user: User) -> None:
        sp = deployment.add(Recorder, BY_ARTIFACT)
        agent.sign_in(sp.login_url(), user)
        sp.resolve(artifact(agent))

        envelope = soap_body(sp.resolve(artifact(agent)))

        assert_sound(envelope, sp, signed=["ArtifactResponse"])
        assert saml.status_codes(envelope, ARTIFACT_RESPONSE) == ["Success"]
        assert saml.find_all(envelope, RESOLVED_RESPONSE) == []

    def test_refusing(self, deployment: Deployment, agent: Agent, user: User) -> None:
        sp = deployment.add(Recorder, BY_ARTIFACT)
        agent.sign_in(sp.login_url(), user)

        envelope = soap_body(sp.resolve(artifact(agent), signed=False))

        assert_sound(envelope, sp, signed=["ArtifactResponse"])
        assert saml.status_codes(envelope, ARTIFACT_RESPONSE)[1:] == ["RequestDenied"]


def test_soap_fault(deployment: Deployment) -> None:
    sp = deployment.add(Recorder)

    envelope = soap_body(sp.send_soap("<not-an-envelope/>"), status=500)

    assert schema_errors(envelope) == []
    assert (saml.find(envelope, "soap:Body/soap:Fault/faultcode").text or "").endswith(":Client")


@pytest.mark.parametrize("per_app", [False, True], ids=["general", "per-app"])
def test_metadata(deployment: Deployment, per_app: bool) -> None:
    sp = deployment.add(Recorder)

    metadata = deployment.idp.metadata(deployment.app_id(sp) if per_app else None)

    assert_sound(metadata, sp, signed=[])
    assert IdpMetadata(metadata).entity_id == f"{deployment.idp.url}/saml2/idp/metadata"
    assert IdpMetadata(metadata).certificate_base64 == sp.idp.certificate_base64


def test_signed_metadata_with_every_extension(tmp_path: Path) -> None:
    with sealgate.serve(tmp_path) as idp:
        idp.configure(
            "metadata",
            signing_key="default",
            display_name="R&D",
            logo_url="https://example.org/logo.png",
            error_url="https://example.org/help",
            scope="example.org",
            contacts=[{"type": "technical", "name": "IT", "email": "it@example.org"}],
        )
        metadata = idp.metadata()

    assert schema_errors(metadata) == []
    certificate = IdpMetadata(metadata).certificate_base64
    assert xmlsec1.verified_elements(metadata, certificate) == ["EntityDescriptor"]
    for name in ["DisplayName", "Logo", "Scope", "DigestMethod", "SigningMethod"]:
        assert saml.find_all(metadata, f".//md:Extensions//{{*}}{name}"), name
    assert saml.find(metadata, "md:ContactPerson/md:EmailAddress").text == "mailto:it@example.org"
    assert "tall" in schema_errors(metadata.replace(b" height=", b" tall="))[0]


@one_database
@pytest.mark.parametrize("cipher", ["aes256-gcm", "aes128-cbc"])
def test_encrypted_response(deployment: Deployment, agent: Agent, user: User, cipher: str) -> None:
    sp = deployment.start(Recorder)
    metadata = sp.metadata().replace(b' use="signing"', b"")
    deployment.idp.add_app(metadata, encrypt=True, encryption_cipher=cipher)

    agent.sign_in(sp.login_url(), user)

    assert_sound(posted_response(agent), sp, signed=["Response"])
    assertion = xmlsec1.decrypted_assertion(posted_response(agent), sp.keys)
    assert_sound(assertion, sp, signed=["Assertion"])
    assert saml.find(assertion, "saml:Subject/saml:NameID").text == user.id


@one_database
@pytest.mark.parametrize("transport", ["rsa-oaep-mgf1p-sha256", "rsa-oaep", "rsa-oaep-sha1"])
def test_response_with_another_key_transport(
    deployment: Deployment, agent: Agent, user: User, transport: str
) -> None:
    """Shibboleth decrypts these, in test_sign_in.py."""
    sp = deployment.start(Recorder)
    metadata = sp.metadata().replace(b' use="signing"', b"")
    deployment.idp.add_app(metadata, encrypt=True, key_transport=transport)

    agent.sign_in(sp.login_url(), user)

    assert_sound(posted_response(agent), sp, signed=["Response"])
    assert saml.find_all(posted_response(agent), "saml:EncryptedAssertion")


@one_database
def test_response_with_consent_and_a_targeted_id(
    deployment: Deployment, agent: Agent, user: User
) -> None:
    rule = {"name": "urn:oid:1.3.6.1.4.1.5923.1.1.1.10", "from": "targeted_id"}
    sp = deployment.add(Recorder, consent=True, attributes=[rule])

    agent.submit(agent.sign_in(sp.login_url(), user), choice="always")
    first = posted_response(agent)
    agent.history.clear()
    agent.open(sp.login_url())

    for response, consent in [(first, "current-explicit"), (posted_response(agent), "prior")]:
        assert_sound(response, sp, signed=["Response", "Assertion"])
        assert saml.attribute(response, ".", "Consent").endswith(f":consent:{consent}")
        targeted = ".//saml:AttributeValue/saml:NameID"
        assert saml.attribute(response, targeted, "SPNameQualifier") == sp.entity_id


@one_database
@pytest.mark.parametrize("binding", ["redirect", "post", "soap"])
class TestLogout:
    @pytest.fixture
    def sp(self, deployment: Deployment, agent: Agent, user: User, binding: str) -> Recorder:
        sp = deployment.add(Recorder)
        slo = [{"url": f"{sp.url}/slo", "binding": binding}]
        deployment.idp.apply("apps", {"id": deployment.app_id(sp), "slo": slo})
        agent.sign_in(sp.login_url(), user)
        return sp

    @staticmethod
    def checked(sent: str, sp: Recorder, binding: str, name: str) -> bytes:
        """The message in a query or a body, once its schema and signature have held."""
        document = sent.encode() if binding == "soap" else saml.decode(dict(parse_qsl(sent)))
        assert_sound(document, sp, signed=[] if binding == "redirect" else [name])
        if binding == "redirect":
            assert_query_is_signed(sent, sp)
        return document

    def test_request(
        self, deployment: Deployment, agent: Agent, user: User, sp: Recorder, binding: str
    ) -> None:
        index = saml.attribute(posted_response(agent), ".//saml:AuthnStatement", "SessionIndex")

        agent.finish_logout(agent.submit(agent.open(f"{deployment.idp.url}/logout")))

        request = self.checked(sp.logout_message, sp, binding, "LogoutRequest")
        assert saml.find(request, ".//saml:NameID").text == user.id
        assert saml.find(request, ".//samlp:SessionIndex").text == index

    def test_response(self, agent: Agent, user: User, sp: Recorder, binding: str) -> None:
        page = sp.log_out(agent, user.id, by_soap=binding == "soap")

        sent = soap_body(page).decode() if binding == "soap" else sp.logout_message
        response = self.checked(sent, sp, binding, "LogoutResponse")
        assert saml.status_codes(response, "soap:Body/*" if binding == "soap" else ".") == [
            "Success"
        ]


def assert_query_is_signed(query: str, sp: Recorder) -> None:
    """The Redirect binding signs the query and not the XML, so openssl checks it."""
    parts = {part.partition("=")[0]: part for part in query.split("&")}
    order = ["SAMLRequest", "SAMLResponse", "RelayState", "SigAlg"]
    signed = "&".join(parts[name] for name in order if name in parts)
    certificate, key, signature = (sp.folder / name for name in ["idp.der", "idp.pub", "signature"])
    certificate.write_bytes(base64.b64decode(sp.idp.certificate_base64))
    signature.write_bytes(base64.b64decode(dict(parse_qsl(query))["Signature"]))
    key.write_text(run(["openssl", "x509", "-in", certificate, "-pubkey", "-noout"]))
    verify = ["openssl", "dgst", "-sha256", "-verify", str(key), "-signature", str(signature)]
    assert run(verify, stdin=signed) == "Verified OK\n"


def test_the_checks_can_fail(deployment: Deployment, agent: Agent, user: User) -> None:
    sp = deployment.add(Recorder)
    agent.sign_in(sp.login_url(), user)
    response = posted_response(agent)
    altered = response.replace(b" IssueInstant=", b" Issued=")

    assert "Issued" in schema_errors(altered)[0]
    with pytest.raises(RuntimeError, match="FAIL"):
        xmlsec1.verified_elements(altered, sp.idp.certificate_base64)
    with pytest.raises(RuntimeError, match="FAIL"):
        xmlsec1.verified_elements(response, sp.keys.certificate_base64)
