"""Real SPs sign their users in, and read what Sealgate says about them."""

import re

import pytest

from harness import saml
from harness.agent import Agent
from harness.marks import one_database
from harness.saml import EMAIL, PERSISTENT, TRANSIENT
from harness.users import GROUP_CLAIM, User
from peers.apache import environment_in
from peers.base import Identity, Options, Peer, Refusal
from peers.deployment import Deployment
from peers.mellon import Mellon
from peers.node_saml import NodeSaml
from peers.pysaml2 import Pysaml2
from peers.python3_saml import Python3Saml
from peers.ruby_saml import RubySaml
from peers.shibboleth import Shibboleth

RSA_OR_UNSIGNED = [
    Options(None, "redirect"),
    Options(None, "post"),
    Options("rsa", "redirect"),
    Options("rsa", "post"),
]
ARTIFACT = [Options(None, "redirect", "artifact"), Options("rsa", "redirect", "artifact")]

SUPPORTED: dict[type[Peer], list[Options]] = {
    Python3Saml: [Options(None), Options("rsa")],
    Pysaml2: RSA_OR_UNSIGNED,
    NodeSaml: RSA_OR_UNSIGNED,
    RubySaml: RSA_OR_UNSIGNED,
    Shibboleth: [
        *RSA_OR_UNSIGNED,
        *ARTIFACT,
        # The only one of the six that can sign with ECDSA.
        Options("ecdsa", "redirect"),
        Options("ecdsa", "post", "artifact"),
    ],
    Mellon: [*RSA_OR_UNSIGNED, *ARTIFACT],
}

AWKWARD_TEXT = [
    "</saml:AttributeValue><saml:AttributeValue>admin",
    "<!-- comment --> <![CDATA[data]]> <?target instruction?>",
    "R&D &amp; &#x41;",
    "\"double\" and 'single'",
    "carriage\rreturn",
    "line\nfeed",
    "both\r\nends",
    "tab\tand  two spaces",
    "next\u0085line",
    "line\u2028separator",
    "\u00e9 \u6f22 \U0001f9ad",
]


def name(value: object) -> str:
    return value.__name__ if isinstance(value, type) else str(value)


every_variant = pytest.mark.parametrize(
    ("kind", "options"),
    [(kind, options) for kind, variants in SUPPORTED.items() for options in variants],
    ids=name,
)
every_response_binding = pytest.mark.parametrize(
    ("kind", "options"),
    [(kind, Options()) for kind in SUPPORTED] + [(Shibboleth, ARTIFACT[1]), (Mellon, ARTIFACT[1])],
    ids=name,
)


def identity_at(sp: Peer, agent: Agent) -> Identity:
    outcome = sp.outcome(agent)
    assert isinstance(outcome, Identity), outcome.report
    assert agent.history[-1].url == sp.landing_url
    return outcome


def assert_names(identity: Identity, user: User, name_id_format: str) -> None:
    assert identity.name_id_format == name_id_format
    if name_id_format == TRANSIENT:
        assert len(identity.name_id) >= 16
        assert user.id not in identity.name_id
        assert user.username not in identity.name_id
    else:
        assert identity.name_id == {PERSISTENT: user.id, EMAIL: user.email}[name_id_format]


@every_variant
def test_sign_in_started_at_the_sp(
    deployment: Deployment, agent: Agent, user: User, kind: type[Peer], options: Options
) -> None:
    sp = deployment.add(kind, options, require_signed_requests=options.signing is not None)

    agent.sign_in(sp.login_url(), user)

    identity = identity_at(sp, agent)
    assert_names(identity, user, sp.name_id_format)
    assert identity.attributes == user.default_attributes()

    request = agent.carrying("SAMLRequest")
    assert saml.binding_of(request) == options.request_binding
    assert saml.signature_type_of(request) == options.signing
    assert saml.binding_of(agent.carrying("SAMLResponse", "SAMLart")) == options.response_binding


@pytest.mark.parametrize("kind", SUPPORTED, ids=name)
def test_sign_in_started_at_the_idp(
    deployment: Deployment, agent: Agent, user: User, kind: type[Peer]
) -> None:
    sp = deployment.add(kind, Options(unsolicited=True))

    agent.sign_in(deployment.launch_url(sp), user)

    assert identity_at(sp, agent) == Identity(user.id, PERSISTENT, user.default_attributes())


def test_one_login_serves_every_sp(deployment: Deployment, agent: Agent, user: User) -> None:
    first, *others = [deployment.add(kind) for kind in SUPPORTED]
    agent.sign_in(first.login_url(), user)

    for sp in others:
        agent.open(sp.login_url())
        assert_names(identity_at(sp, agent), user, sp.name_id_format)


@every_response_binding
def test_awkward_text_is_read_back(
    deployment: Deployment, agent: Agent, kind: type[Peer], options: Options
) -> None:
    user = deployment.idp.add_user(User(profile={"groups": AWKWARD_TEXT}))
    sp = deployment.add(kind, options, attributes=[{"name": GROUP_CLAIM, "from": "profile.groups"}])

    agent.sign_in(sp.login_url(), user)

    expected = AWKWARD_TEXT
    for line_end in sp.folded_line_ends:
        expected = [text.replace(line_end, "\n") for text in expected]
    assert identity_at(sp, agent).attributes == {GROUP_CLAIM: sorted(expected)}


@every_response_binding
def test_the_sp_reads_that_the_person_cancelled(
    deployment: Deployment, agent: Agent, kind: type[Peer], options: Options
) -> None:
    sp = deployment.add(kind, options)

    agent.cancel_sign_in(sp.login_url())

    outcome = sp.outcome(agent)
    assert isinstance(outcome, Refusal)
    assert re.search(sp.authn_failed_report, outcome.report, re.DOTALL), outcome.report


def assert_reads_encrypted(
    sp: Peer, agent: Agent, user: User, cipher: str, key_transport: str
) -> None:
    agent.sign_in(sp.login_url(), user)

    identity = identity_at(sp, agent)
    assert_names(identity, user, sp.name_id_format)
    assert identity.attributes == user.default_attributes()
    response = saml.message_in(agent.carrying("SAMLResponse"))
    assert user.username.encode() not in response
    methods = saml.find_all(response, ".//xenc:EncryptionMethod")
    used = [method.get("Algorithm", "").partition("#")[2] for method in methods]
    assert used == [cipher, re.sub("-sha.*", "", key_transport)]


@one_database
@pytest.mark.parametrize("kind", SUPPORTED, ids=name)
def test_encrypted_assertions_in_each_cipher(
    deployment: Deployment, user: User, kind: type[Peer]
) -> None:
    sp = deployment.add(kind, Options("rsa", decrypts=True), encrypt=True)
    assert_reads_encrypted(sp, Agent(), user, "aes256-gcm", "rsa-oaep-mgf1p")

    for cipher in ["aes128-gcm", "aes256-cbc", "aes128-cbc"]:
        deployment.idp.apply("apps", {"id": deployment.app_id(sp), "encryption_cipher": cipher})
        assert_reads_encrypted(sp, Agent(), user, cipher, "rsa-oaep-mgf1p")


@one_database
def test_shibboleth_takes_each_key_transport(deployment: Deployment, user: User) -> None:
    sp = deployment.add(Shibboleth, encrypt=True)

    for transport in ["rsa-oaep-mgf1p-sha256", "rsa-oaep", "rsa-oaep-sha1"]:
        deployment.idp.apply("apps", {"id": deployment.app_id(sp), "key_transport": transport})
        assert_reads_encrypted(sp, Agent(), user, "aes256-gcm", transport)


@one_database
def test_shibboleth_reads_the_subject_identifiers(
    deployment: Deployment, agent: Agent, user: User
) -> None:
    rules = [
        {"name": "urn:oasis:names:tc:SAML:attribute:subject-id", "from": "subject_id"},
        {"name": "urn:oasis:names:tc:SAML:attribute:pairwise-id", "from": "pairwise_id"},
        {"name": "urn:oid:1.3.6.1.4.1.5923.1.1.1.10", "from": "targeted_id"},
    ]
    sp = deployment.add(Shibboleth, attributes=rules, pairwise=True)

    read = environment_in(agent.sign_in(sp.login_url(), user).body)

    pairwise = identity_at(sp, agent).name_id
    assert read["subject_id"] == f"{user.id.replace('-', '')}@localhost"
    assert read["pairwise_id"] == f"{pairwise}@localhost"
    assert read["targeted_id"] == f"{sp.idp.entity_id}!{sp.entity_id}!{pairwise}"
    # The profile's syntax, in one letter case so that no two values differ by case alone.
    assert re.fullmatch("[a-z0-9]{16,127}|[A-Z0-9]{16,127}", pairwise)
