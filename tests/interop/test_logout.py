"""Single logout across Shibboleth SP, mod_auth_mellon and python3-saml, each on its own site."""

from collections.abc import Callable
from dataclasses import dataclass
from urllib.request import Request

import pytest
from playwright.sync_api import expect

from harness import saml
from harness.agent import Agent
from harness.chromium import OTHER_SITE, SITE, THIRD_SITE, Tab
from harness.marks import one_database
from harness.sealgate import Sealgate
from harness.users import User
from peers.base import Options, Peer
from peers.deployment import Deployment
from peers.mellon import Mellon
from peers.python3_saml import Python3Saml
from peers.shibboleth import Shibboleth

STARTS = ["shibboleth", "mellon", "python", "idp"]
PARTIAL = "The logout was only partial"
Visitor = Callable[[str], int]


@dataclass
class Parties:
    """The first two are told by SOAP, and python3-saml through the browser."""

    idp_url: str
    shibboleth: Shibboleth
    mellon: Mellon
    python: Python3Saml

    @property
    def sps(self) -> dict[str, Peer]:
        return {"shibboleth": self.shibboleth, "mellon": self.mellon, "python": self.python}

    def with_a_session(self, status_of: Visitor, *, down: str = "") -> set[str]:
        """Asks for a page that needs a session, with the cookies from before the logout."""
        pages = {
            "idp": f"{self.idp_url}/account",
            "shibboleth": self.shibboleth.landing_url,
            "mellon": self.mellon.landing_url,
        }
        statuses = {name: status_of(url) for name, url in pages.items() if name != down}
        assert set(statuses.values()) <= {200, 302, 303}, statuses
        found = {name for name, status in statuses.items() if status == 200}
        return found | ({"python"} if self.python.session and down != "python" else set())


@pytest.fixture
def parties(deployment: Deployment) -> Parties:
    return Parties(
        deployment.idp.url,
        deployment.add(Shibboleth, Options(synchronous_logout=True, host=SITE), title="Shibboleth"),
        deployment.add(Mellon, Options("rsa", host=OTHER_SITE), title="Mellon"),
        deployment.add(Python3Saml, Options("rsa", host=THIRD_SITE), title="Python"),
    )


def holding(cookies: list[str]) -> Visitor:
    """Keeps its cookies whatever it is told, so only a session that has really ended stops it."""
    return lambda url: Agent().send(Request(url, headers={"Cookie": "; ".join(cookies)})).status


def sign_in_by_agent(parties: Parties, agent: Agent, user: User) -> Visitor:
    agent.sign_in(parties.shibboleth.login_url(), user)
    agent.open(parties.mellon.login_url())
    agent.open(parties.python.login_url())
    visitor = holding([agent.cookie_header()])
    assert parties.with_a_session(visitor) == set(STARTS)
    return visitor


def sign_in_by_tab(parties: Parties, tab: Tab, user: User) -> Visitor:
    for sp in parties.sps.values():
        tab.page.goto(sp.login_url(), wait_until="commit")
        if sp is parties.shibboleth:
            tab.log_in(user.username, user.password)
        tab.page.wait_for_url(sp.landing_url)
    visitor = holding([f"{each['name']}={each['value']}" for each in tab.page.context.cookies()])
    assert parties.with_a_session(visitor) == set(STARTS)
    return visitor


def state_of(tab: Tab, title: str) -> str:
    return tab.page.locator(f"dt:text-is('{title}') + dd strong").inner_text()


@pytest.mark.parametrize("start", STARTS)
def test_a_logout_anywhere_ends_every_session(
    parties: Parties, agent: Agent, user: User, start: str
) -> None:
    visitor = sign_in_by_agent(parties, agent, user)

    if sp := parties.sps.get(start):
        end = agent.finish_logout(agent.open(sp.logout_url()))
        assert (end.url, end.status) == (sp.signed_out_url, 200)
        answer = [page for page in agent.history if "SAMLResponse" in page.parameters][-1]
        assert answer.url.startswith(sp.url)
        assert saml.status_codes(saml.message_in(answer)) == ["Success"]
    else:
        end = agent.finish_logout(agent.submit(agent.open(f"{parties.idp_url}/logout")))
        assert [state.text for state in end.elements(".//dd/strong")] == ["Signed out"] * 3
        assert PARTIAL not in end.text

    assert parties.with_a_session(visitor) == set()


@one_database
@pytest.mark.parametrize(("start", "down"), [("python", "shibboleth"), ("mellon", "python")])
def test_with_one_sp_down_the_rest_end_and_the_asker_hears_partial(
    deployment: Deployment, parties: Parties, agent: Agent, user: User, start: str, down: str
) -> None:
    visitor = sign_in_by_agent(parties, agent, user)
    deployment.stop(parties.sps[down])

    end = agent.finish_logout(agent.open(parties.sps[start].logout_url()))

    assert (end.url, end.status) == (parties.sps[start].signed_out_url, 200)
    answer = [page for page in agent.history if "SAMLResponse" in page.parameters][-1]
    assert saml.status_codes(saml.message_in(answer)) == ["Success", "PartialLogout"]
    assert parties.with_a_session(visitor, down=down) == set()


@one_database
def test_shibboleths_asynchronous_logout_ends_on_our_page(
    deployment: Deployment, agent: Agent, user: User
) -> None:
    sp, other = deployment.add(Shibboleth), deployment.add(Python3Saml, Options("rsa"))
    agent.sign_in(sp.login_url(), user)
    agent.open(other.login_url())
    assert other.session

    end = agent.finish_logout(agent.open(sp.logout_url()))

    assert end.url.startswith(deployment.idp.url)
    assert "You are signed out" in end.text
    assert PARTIAL not in end.text
    assert agent.open(sp.login_url()).form_with("password")
    assert other.session is None


def test_disabling_a_user_ends_their_sessions_where_soap_reaches(
    deployment: Deployment, parties: Parties, agent: Agent, user: User
) -> None:
    visitor = sign_in_by_agent(parties, agent, user)

    deployment.idp.apply("users", {"username": user.username, "enabled": False})

    deployment.idp.server.wait_until(lambda: parties.with_a_session(visitor) <= {"python"})
    assert parties.with_a_session(visitor) == {"python"}


@one_database
class TestInChromium:
    @pytest.mark.parametrize("start", STARTS)
    def test_a_logout_anywhere_ends_every_session(
        self, idp: Sealgate, parties: Parties, tab: Tab, user: User, start: str
    ) -> None:
        visitor = sign_in_by_tab(parties, tab, user)

        if sp := parties.sps.get(start):
            tab.page.goto(sp.logout_url(), wait_until="commit")
            tab.page.wait_for_url(sp.signed_out_url)
            assert not [
                it
                for it in idp.events()
                if it["code"] == "logout_failed" and it["user_id"] == user.id
            ]
        else:
            tab.page.goto(f"{parties.idp_url}/logout")
            tab.press("Sign out")
            tab.page.get_by_role("link", name="Sign in again").wait_for()
            expect(tab.page.locator("dd strong")).to_have_text(["Signed out"] * 3)
            tab.audit()

        assert parties.with_a_session(visitor) == set()
        assert tab.problems == []

    def test_with_one_sp_down_the_rest_end_and_the_page_says_partial(
        self, deployment: Deployment, parties: Parties, tab: Tab, user: User
    ) -> None:
        visitor = sign_in_by_tab(parties, tab, user)
        deployment.stop(parties.mellon)

        tab.page.goto(f"{parties.idp_url}/logout")
        tab.press("Sign out")

        tab.audit()
        tab.page.get_by_role("link", name="Sign out of Mellon in a new tab").wait_for()
        tab.audit()
        tab.follow("Continue")
        expect(tab.page.get_by_text(PARTIAL)).to_be_visible()
        states = [state_of(tab, title) for title in ["Shibboleth", "Mellon", "Python"]]
        assert states == ["Signed out", "Did not confirm", "Signed out"]
        tab.audit()
        assert parties.with_a_session(visitor, down="mellon") == set()
        assert tab.problems == []

    def test_with_one_sp_down_the_person_is_taken_back_to_the_asker(
        self, deployment: Deployment, parties: Parties, tab: Tab, user: User
    ) -> None:
        visitor = sign_in_by_tab(parties, tab, user)
        deployment.stop(parties.shibboleth)
        tab.page.clock.install()

        tab.page.goto(parties.python.logout_url())
        tab.page.clock.fast_forward(20_000)

        tab.page.wait_for_url(parties.python.signed_out_url)
        assert parties.python.logout_status == ["Success", "PartialLogout"]
        assert parties.with_a_session(visitor, down="shibboleth") == set()

    @pytest.mark.parametrize("binding", ["redirect", "post"])
    def test_shibboleth_can_be_told_in_a_frame(
        self, deployment: Deployment, parties: Parties, tab: Tab, user: User, binding: str
    ) -> None:
        sp = parties.shibboleth
        path = f".//md:SingleLogoutService[@Binding='{saml.BINDINGS[binding]}']"
        slo = [{"url": saml.attribute(sp.metadata(), path, "Location"), "binding": binding}]
        deployment.idp.apply("apps", {"id": deployment.app_id(sp), "slo": slo})
        visitor = sign_in_by_tab(parties, tab, user)

        tab.page.goto(parties.python.logout_url(), wait_until="commit")

        tab.page.wait_for_url(parties.python.signed_out_url)
        assert parties.python.logout_status == ["Success"]
        assert parties.with_a_session(visitor) == set()

    def test_a_frame_gets_no_cookie(self, deployment: Deployment, tab: Tab, user: User) -> None:
        """Shows that the other tests here run with third-party cookies blocked."""
        sp = deployment.add(Python3Saml, Options("rsa", host=SITE))
        tab.page.goto(sp.landing_url)
        tab.page.evaluate("document.cookie = 'tracker=1; SameSite=None; Secure'")
        tab.page.goto(sp.login_url())
        with tab.page.expect_response(sp.acs_url) as cross_site_post:
            tab.log_in(user.username, user.password)
        assert cross_site_post.value.request.all_headers()["cookie"] == "tracker=1"
        tab.page.wait_for_url(sp.landing_url)

        tab.page.goto(f"{deployment.idp.url}/logout")
        with tab.page.expect_response(lambda each: each.url.startswith(sp.url)) as framed:
            tab.press("Sign out")

        assert "cookie" not in framed.value.request.all_headers()
        assert sp.session is None
