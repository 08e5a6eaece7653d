"""Two nodes, started together on an empty database, behind round-robin nginx."""

import base64
import json
import secrets
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from threading import Barrier
from urllib.request import Request

import pytest

from harness import cluster, nodes, saml
from harness.agent import Agent, Page
from harness.chromium import OTHER_SITE, SITE
from harness.cluster import Cluster
from harness.nodes import Node
from harness.processes import TIMEOUT, free_port
from harness.saml import PERSISTENT
from harness.sealgate import Sealgate
from harness.users import User
from peers import nginx
from peers.base import Identity, Options
from peers.deployment import Deployment
from peers.nginx import Nginx
from peers.python3_saml import Python3Saml
from peers.recorder import Recorder
from peers.shibboleth import Shibboleth

RACERS = 50


@dataclass
class Farm:
    url: str
    nodes: list[Node]
    proxy: Nginx
    database: Cluster


@pytest.fixture(scope="module")
def farm(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Farm]:
    folder = tmp_path_factory.mktemp("nodes")
    with cluster.serve() as database:
        port = free_port(nginx.HOST)
        url = f"http://{nginx.HOST}:{port}"
        shared = {
            "SEALGATE_PUBLIC_URL": url,
            "SEALGATE_DATABASE_URL": database.url,
            "SEALGATE_MASTER_KEY": base64.b64encode(secrets.token_bytes(32)).decode(),
            "SEALGATE_TRUSTED_PROXIES": nginx.HOST,
        }
        pair = [Node(folder / name, **shared) for name in ("first", "second")]
        with (
            nginx.serve(folder / "nginx", port, [node.address for node in pair], None) as proxy,
            nodes.running(*pair),
        ):
            yield Farm(url, pair, proxy, database)


@pytest.fixture
def idp(farm: Farm) -> Sealgate:
    return replace(farm.nodes[0].idp, url=farm.url)


def status_of(url: str) -> int:
    return Agent().send(Request(url)).status


def test_nodes_that_start_together_agree_on_one_key(farm: Farm, idp: Sealgate) -> None:
    first, second = (node.idp.metadata() for node in farm.nodes)

    assert first == second
    assert len(json.loads(idp.command("key", "list", "--json"))) == 1


def test_sign_in_by_post_and_by_artifact_then_logout(
    farm: Farm, deployment: Deployment, agent: Agent, user: User
) -> None:
    by_post = deployment.add(Python3Saml, Options("rsa", host=SITE))
    by_artifact = deployment.add(
        Shibboleth, Options("rsa", "redirect", "artifact", host=OTHER_SITE)
    )
    expected = Identity(user.id, PERSISTENT, user.default_attributes())
    earlier = len(farm.proxy.requests())

    agent.sign_in(by_post.login_url(), user)
    assert by_post.outcome(agent) == expected
    agent.open(by_artifact.login_url())
    assert by_artifact.outcome(agent) == expected
    assert agent.carrying("SAMLart")
    cookies = {"Cookie": agent.cookie_header()}

    end = agent.finish_logout(agent.open(by_post.logout_url()))

    assert (end.url, by_post.logout_status) == (by_post.signed_out_url, ["Success"])
    for url in [by_artifact.landing_url, *(f"{node.idp.url}/account" for node in farm.nodes)]:
        assert Agent().send(Request(url, headers=cookies)).status in (302, 303)
    served_by = {line.split()[-1] for line in farm.proxy.requests()[earlier:]}
    assert served_by == {node.address for node in farm.nodes}


def test_one_of_fifty_racing_resolutions_gets_the_response(
    deployment: Deployment, agent: Agent, user: User, monkeypatch: pytest.MonkeyPatch
) -> None:
    sp = deployment.add(Recorder, Options(response_binding="artifact"))
    agent.sign_in(sp.login_url(), user)
    artifact = agent.carrying("SAMLart").parameters["SAMLart"]
    signed, send_soap = Barrier(RACERS, timeout=TIMEOUT), sp.send_soap

    def send_with_the_others(body: str) -> Page:
        signed.wait()
        return send_soap(body)

    monkeypatch.setattr(sp, "send_soap", send_with_the_others)
    with ThreadPoolExecutor(RACERS) as pool:
        answers = list(pool.map(sp.resolve, [artifact] * RACERS))

    assert {answer.status for answer in answers} == {200}
    assert sum(len(saml.find_all(answer.body, ".//samlp:Response")) for answer in answers) == 1


def test_a_restart_of_postgresql_needs_no_restart_of_a_node(
    farm: Farm, deployment: Deployment, agent: Agent, user: User
) -> None:
    sp = deployment.add(Python3Saml)
    agent.sign_in(sp.login_url(), user)

    farm.database.stop()
    try:
        assert agent.open(f"{farm.url}/account").status == 503
        for node in farm.nodes:
            assert status_of(f"{node.idp.url}/healthz") == 200
            assert status_of(f"{node.idp.url}/readyz") == 503
    finally:
        farm.database.start()

    for node in farm.nodes:
        wait_for_the_database(node)
    assert agent.open(sp.login_url()).url == sp.landing_url
    assert Agent().sign_in(sp.login_url(), user).url == sp.landing_url


def wait_for_the_database(node: Node) -> None:
    node.idp.server.wait_until(lambda: status_of(f"{node.idp.url}/readyz") == 200)


# Last, because nginx shuns a node for ten seconds after it has failed.
def test_killing_a_node_loses_no_session_and_no_sign_in_under_way(
    farm: Farm, deployment: Deployment, user: User
) -> None:
    sp = deployment.add(Python3Saml)
    signed_in = [Agent(), Agent()]
    for node, agent in zip(farm.nodes, signed_in, strict=True):
        agent.sign_in(f"{node.idp.url}/login", user)
    halfway = Agent()
    form = halfway.open(sp.login_url()).form_with("password")
    assert form

    farm.nodes[1].kill()

    credentials = {"username": user.username, "password": user.password}
    assert halfway.open(form.action, form.fields | credentials).url == sp.landing_url
    for agent in signed_in:
        assert agent.open(sp.login_url()).url == sp.landing_url
