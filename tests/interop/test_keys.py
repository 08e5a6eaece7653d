"""Keys that change on either side. Each test has a Sealgate of its own."""

import json
import ssl
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from http.server import HTTPServer
from itertools import groupby
from pathlib import Path
from threading import Event, Thread

import pytest

from harness import keys, saml, sealgate, xmlsec1
from harness.agent import Agent
from harness.processes import run
from harness.saml import PERSISTENT
from harness.sealgate import Sealgate
from harness.users import User
from peers.base import Identity, Options, Peer
from peers.deployment import Deployment
from peers.python3_saml import Python3Saml
from peers.shibboleth import Shibboleth
from peers.site import handler

CERTIFICATES = ".//md:KeyDescriptor//ds:X509Certificate"


@pytest.fixture
def idp(tmp_path: Path) -> Iterator[Sealgate]:
    with sealgate.serve(tmp_path) as running:
        yield running


def first_key(idp: Sealgate) -> str:
    """Its name, while it is the only one."""
    [key] = json.loads(idp.command("key", "list", "--json"))
    return str(key["name"])


def move_to_ecdsa(idp: Sealgate) -> None:
    old = first_key(idp)
    idp.command("key", "generate", "--type", "p256", "--name", "curve", "--stage")
    idp.command("key", "activate", "curve")
    idp.command("key", "retire", old)


def certificates_in(metadata: bytes) -> set[str | None]:
    return {certificate.text for certificate in saml.find_all(metadata, CERTIFICATES)}


@pytest.mark.parametrize("kind", [Shibboleth, Python3Saml])
def test_an_ecdsa_signature_is_accepted(
    deployment: Deployment, idp: Sealgate, agent: Agent, user: User, kind: type[Peer]
) -> None:
    move_to_ecdsa(idp)
    sp = deployment.add(kind, Options("rsa"))

    agent.sign_in(sp.login_url(), user)

    assert sp.outcome(agent) == Identity(user.id, PERSISTENT, user.default_attributes())
    assert saml.signature_type_of(agent.carrying("SAMLResponse")) == "ecdsa"


def test_shibboleth_accepts_an_ecdsa_signature_on_a_query(
    deployment: Deployment, idp: Sealgate, agent: Agent, user: User
) -> None:
    """python3-saml cannot: it checks a query with RSA or DSA only."""
    move_to_ecdsa(idp)
    sp = deployment.add(Shibboleth, Options(synchronous_logout=True))
    agent.sign_in(sp.login_url(), user)
    agent.history.clear()

    end = agent.finish_logout(agent.open(sp.logout_url()))

    assert (end.url, end.status) == (sp.signed_out_url, 200)
    answer = agent.carrying("SAMLResponse")
    assert (saml.binding_of(answer), saml.signature_type_of(answer)) == ("redirect", "ecdsa")


def test_a_rollover_loses_no_sign_in(
    deployment: Deployment, idp: Sealgate, agent: Agent, user: User
) -> None:
    old = first_key(idp)
    sp = deployment.add(Shibboleth, Options(idp_metadata_url=f"{idp.url}/saml2/idp/metadata"))
    agent.sign_in(sp.login_url(), user)
    signers: list[str | None] = []
    done = Event()

    def keep_signing_in() -> None:
        while not done.wait(0.05):
            agent.history.clear()
            agent.open(f"{sp.url}/Shibboleth.sso/Login?target={sp.landing_url}")
            assert sp.outcome(agent) == Identity(user.id, PERSISTENT, user.default_attributes())
            response = saml.message_in(agent.carrying("SAMLResponse"))
            signers.append(saml.find(response, "ds:Signature//ds:X509Certificate").text)

    with ThreadPoolExecutor() as pool:
        stream = pool.submit(keep_signing_in)

        def let_shibboleth_catch_up() -> None:
            published, its_copy = certificates_in(idp.metadata()), sp.folder / "idp.xml"

            def has_reloaded() -> bool:
                try:
                    return certificates_in(its_copy.read_bytes()) == published
                except FileNotFoundError:  # It deletes its copy before it puts the next in place.
                    return False

            idp.server.wait_until(has_reloaded)
            enough = len(signers) + 5
            idp.server.wait_until(lambda: len(signers) >= enough or stream.done())

        try:
            let_shibboleth_catch_up()
            for step in [
                ("generate", "--type", "rsa2048", "--name", "next", "--stage"),
                ("activate", "next"),
                ("retire", old),
            ]:
                idp.command("key", *step)
                let_shibboleth_catch_up()
        finally:
            done.set()
        stream.result()

    [new] = certificates_in(idp.metadata())
    assert [signer for signer, _ in groupby(signers)] == [sp.idp.certificate_base64, new]


def test_an_sps_new_key_arrives_through_its_metadata_url(
    deployment: Deployment, idp: Sealgate, user: User
) -> None:
    sp = deployment.start(Python3Saml, Options("rsa", decrypts=True))
    idp.apply("apps", {"id": "wiki", "metadata_url": f"{sp.url}/metadata", "encrypt": True})
    assert Agent().sign_in(sp.login_url(), user).url == sp.landing_url

    sp.keys = keys.generate(sp.folder)
    assert Agent().open(sp.login_url()).status == 400
    assert "signature" in idp.events()[0]["code"]
    idp.command("task", "run", "refresh-metadata")

    assert Agent().sign_in(sp.login_url(), user).url == sp.landing_url


def test_metadata_over_https_needs_a_trusted_certificate(
    deployment: Deployment, idp: Sealgate, agent: Agent, user: User, tmp_path: Path
) -> None:
    sp = deployment.start(Python3Saml)
    pair = keys.generate(tmp_path, "rsa", "subjectAltName=IP:127.0.0.1")
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(pair.certificate, pair.key)
    trusting = idp.with_environment(SSL_CERT_FILE=str(pair.certificate))

    with HTTPServer(("127.0.0.1", 0), handler(sp)) as server:
        server.socket = tls.wrap_socket(server.socket, server_side=True)
        Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        app = {"id": "wiki", "metadata_url": f"https://127.0.0.1:{server.server_port}/metadata"}
        misnamed = app | {"metadata_url": f"https://localhost:{server.server_port}/metadata"}
        try:
            with pytest.raises(RuntimeError, match="certificate"):
                idp.apply("apps", app)
            with pytest.raises(RuntimeError, match="certificate"):
                trusting.apply("apps", misnamed)
            trusting.apply("apps", app)
        finally:
            server.shutdown()

    assert agent.sign_in(sp.login_url(), user).url == sp.landing_url


def test_a_pfx_encrypted_with_rc2_is_imported(
    deployment: Deployment, idp: Sealgate, agent: Agent, user: User, tmp_path: Path
) -> None:
    pair, pfx = keys.generate(tmp_path), tmp_path / "idp.pfx"
    pkcs12 = ["openssl", "pkcs12", "-export", "-legacy", "-certpbe", "PBE-SHA1-RC2-40"]
    run(
        [
            *pkcs12,
            "-inkey",
            pair.key,
            "-in",
            pair.certificate,
            "-out",
            pfx,
            "-passout",
            "pass:right",
        ]
    )
    command = ["key", "import", str(pfx), "--name", "windows", "--password-env", "PASSWORD"]

    with pytest.raises(RuntimeError, match="password"):
        idp.with_environment(PASSWORD="wrong").command(*command)
    idp.with_environment(PASSWORD="right").command(*command)

    sp = deployment.add(Python3Saml, signing_key="windows")
    agent.sign_in(sp.login_url(), user)
    response = saml.message_in(agent.carrying("SAMLResponse"))
    assert xmlsec1.verified_elements(response, pair.certificate_base64) == ["Response", "Assertion"]
