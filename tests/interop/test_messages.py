"""Every kind of message that Sealgate emits satisfies the schemas, and xmlsec1 verifies it."""

import pytest

from harness import saml, xmlsec1
from harness.agent import Agent, Page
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
