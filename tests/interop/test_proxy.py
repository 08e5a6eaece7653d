"""Sealgate behind nginx with the shipped configuration: over TLS, and under a path prefix."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlencode, urlsplit

import pytest
from playwright.sync_api import Browser, expect

from harness import nodes, saml
from harness.authority import Authority
from harness.chromium import SITE, Tab
from harness.nodes import Node
from harness.processes import free_port
from harness.remote import RemoteAgent
from harness.saml import PERSISTENT
from harness.sealgate import Sealgate
from harness.users import User
from peers import nginx
from peers.base import Identity, Options
from peers.deployment import Deployment
from peers.nginx import Nginx
from peers.python3_saml import Python3Saml
from peers.recorder import Recorder

CLIENT = "127.0.0.7"
FORGED = {
    "Host": "forged.example.org",
    "X-Forwarded-Host": "forged.example.org",
    "X-Forwarded-For": "192.0.2.1",
    "X-Forwarded-Proto": "http",
    "X-Real-IP": "192.0.2.1",
    "Forwarded": "for=192.0.2.1;host=forged.example.org;proto=http",
}


@dataclass
class Proxied:
    url: str
    node: Node
    proxy: Nginx
    authority: Path

    def visitor(self, headers: dict[str, str]) -> RemoteAgent:
        return RemoteAgent(CLIENT, self.authority, headers)


@pytest.fixture(scope="module")
def site(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Proxied]:
    folder = tmp_path_factory.mktemp("proxy")
    authority, port = Authority(folder), free_port(nginx.HOST)
    url = f"https://{nginx.HOST}:{port}/company/sso"
    node = Node(folder / "node", SEALGATE_PUBLIC_URL=url, SEALGATE_TRUSTED_PROXIES=nginx.HOST)
    with (
        nginx.serve(folder / "nginx", port, [node.address], authority.issue(nginx.HOST)) as proxy,
        nodes.running(node),
    ):
        yield Proxied(url, node, proxy, authority.certificate)


@pytest.fixture
def idp(site: Proxied) -> Sealgate:
    return site.node.idp


def test_a_browser_signs_in_opens_the_console_and_signs_out(
    site: Proxied, deployment: Deployment, browser: Browser
) -> None:
    sp = deployment.add(Python3Saml, Options("rsa", host=SITE))
    admin = deployment.idp.add_user(User(), admin=True)
    with browser.new_context(ignore_https_errors=True) as context:
        tab = Tab(context.new_page())
        asked: list[str] = []
        tab.page.on("request", lambda request: asked.append(request.url))

        login_page = tab.page.goto(sp.login_url())
        assert login_page
        assert login_page.headers["strict-transport-security"].startswith("max-age=")
        tab.log_in(admin.username, admin.password)
        tab.page.wait_for_url(sp.landing_url)
        assert sp.last_outcome == Identity(admin.id, PERSISTENT, admin.default_attributes())
        assert {(each["secure"], each["httpOnly"]) for each in context.cookies()} == {(True, True)}

        tab.page.goto(f"{site.url}/admin")
        tab.follow("Users")
        expect(tab.page.get_by_role("link", name=admin.username).first).to_be_visible()

        tab.page.goto(sp.logout_url(), wait_until="commit")
        tab.page.wait_for_url(sp.signed_out_url)
        assert sp.logout_status == ["Success"]

    assert [url for url in asked if not url.startswith((f"{site.url}/", sp.url))] == []
    assert tab.problems == []
    assert any("/saml2/idp/login" in line for line in site.proxy.requests())
    assert not any("SAMLRequest" in line for line in site.proxy.requests())


def test_forged_headers_change_neither_the_address_nor_any_url(
    site: Proxied, deployment: Deployment, user: User
) -> None:
    sp = deployment.add(Python3Saml)
    forger = site.visitor(FORGED)

    forger.sign_in(sp.login_url(), user)

    assert sp.last_outcome == Identity(user.id, PERSISTENT, user.default_attributes())
    response = saml.message_in(forger.carrying("SAMLResponse"))
    assert saml.attribute(response, ".//saml:SubjectLocality", "Address") == CLIENT
    assert deployment.idp.events()[0]["address"] == CLIENT
    assert saml.find(response, "saml:Issuer").text == f"{site.url}/saml2/idp/metadata"
    assert not any("forged" in f"{page.headers}{page.text}" for page in forger.history)


def test_forged_headers_change_nothing_for_a_client_that_goes_round_the_proxy(
    site: Proxied, idp: Sealgate
) -> None:
    forger = site.visitor(FORGED)

    metadata = forger.open(f"{idp.url}/saml2/idp/metadata")
    forger.open(f"{idp.url}/saml2/idp/login")

    assert metadata.body == site.visitor({}).open(f"{site.url}/saml2/idp/metadata").body
    assert idp.events()[0]["address"] == CLIENT


def test_nothing_is_served_outside_the_prefix(site: Proxied) -> None:
    outside = urlsplit(site.url)._replace(path="/login").geturl()

    assert site.visitor({}).open(outside).status == 404


def test_the_longest_relay_state_fits_through_in_both_directions(
    site: Proxied, deployment: Deployment, user: User
) -> None:
    sp = deployment.add(Recorder, Options(response_binding="artifact"))
    relay_state, visitor = "/" * 8192, site.visitor({})
    query = urlencode({"RelayState": relay_state})

    visitor.sign_in(f"{site.url}/saml2/idp/launch/{deployment.app_id(sp)}?{query}", user)

    assert visitor.carrying("SAMLart").parameters["RelayState"] == relay_state
