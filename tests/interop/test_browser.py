"""Sign-ins in Chromium, where cookie rules and the content security policy really apply."""

import re
from pathlib import Path
from uuid import UUID

import pytest
from playwright.sync_api import Browser, Locator, expect

from harness import sealgate
from harness.chromium import OTHER_SITE, SITE, Tab
from harness.marks import one_database
from harness.saml import PERSISTENT
from harness.users import CLAIMS, User
from peers.base import Identity, Options, Refusal
from peers.deployment import Deployment
from peers.pysaml2 import Pysaml2
from peers.python3_saml import Python3Saml
from peers.shibboleth import Shibboleth


@pytest.mark.parametrize("username", ["admin", "editor", "reader"])
def test_a_newcomer_signs_in_to_the_demo(tab: Tab, tmp_path: Path, username: str) -> None:
    with sealgate.serve(tmp_path, "--demo") as demo:
        printed = demo.server.output()
        [link] = re.findall(r"^Open (\S+)", printed, re.MULTILINE)
        [password] = re.findall(rf"^ +{username} +(\S+)$", printed, re.MULTILINE)

        tab.page.goto(link)
        tab.log_in(username, password)

        def shown(claim: str) -> Locator:
            return tab.page.locator(f"dt:text-is('{CLAIMS}/{claim}') + dd")

        expect(shown("name")).to_have_text(username)
        name_id = tab.page.locator("#name-id").inner_text()
        assert str(UUID(name_id)) == shown("nameidentifier").inner_text()
        assert tab.problems == []


def test_a_cross_site_post_finds_the_session_and_the_acs_redirects_on(
    deployment: Deployment, tab: Tab, user: User
) -> None:
    first = deployment.add(Python3Saml, Options(host=OTHER_SITE))
    second = deployment.add(Pysaml2, Options("rsa", "post", host=SITE))
    tab.page.goto(first.login_url())
    tab.log_in(user.username, user.password)
    tab.page.wait_for_url(first.landing_url)

    onward = f"{first.landing_url}?from=second"
    tab.page.goto(second.login_url(then=onward), wait_until="commit")

    tab.page.wait_for_url(onward)
    assert second.last_outcome == Identity(user.id, PERSISTENT, user.default_attributes())
    assert tab.problems == []


def test_the_login_form_may_end_in_a_redirect_to_another_site(
    deployment: Deployment, tab: Tab, user: User
) -> None:
    sp = deployment.add(Shibboleth, Options("rsa", "redirect", "artifact", host=SITE))

    tab.page.goto(sp.login_url())
    tab.log_in(user.username, user.password)

    tab.page.wait_for_url(sp.landing_url)
    assert f"nameid={PERSISTENT} {user.id}" in tab.page.content()
    assert tab.problems == []


def test_sign_in_without_javascript(deployment: Deployment, browser: Browser, user: User) -> None:
    sp = deployment.add(Python3Saml, Options(host=SITE))
    with browser.new_context(java_script_enabled=False) as context:
        tab = Tab(context.new_page())

        tab.page.goto(sp.login_url())
        tab.log_in(user.username, user.password)
        tab.page.locator("form:has([name=SAMLResponse])").get_by_role("button").click()

        tab.page.wait_for_url(sp.landing_url)
    assert sp.last_outcome == Identity(user.id, PERSISTENT, user.default_attributes())


@one_database
def test_a_person_declines_then_consents_then_withdraws(
    deployment: Deployment, tab: Tab, user: User
) -> None:
    sp = deployment.add(Pysaml2, Options(host=SITE), consent=True, title="Wiki")
    tab.page.goto(sp.login_url())
    tab.log_in(user.username, user.password)
    expect(tab.page.get_by_text(user.email)).to_be_visible()
    tab.audit()

    with tab.refused_with(403):
        tab.press("Decline")
    declined = sp.last_outcome
    assert isinstance(declined, Refusal)
    assert "StatusRequestDenied" in declined.report

    tab.page.goto(sp.login_url())
    tab.press("Always share")
    tab.page.wait_for_url(sp.landing_url)
    assert sp.last_outcome == Identity(user.id, PERSISTENT, user.default_attributes())
    tab.page.goto(sp.login_url(), wait_until="commit")
    tab.page.wait_for_url(sp.landing_url)

    tab.page.goto(f"{deployment.idp.url}/account")
    tab.audit()
    tab.page.get_by_role("button", name="Withdraw").click()
    expect(tab.page.get_by_role("button", name="Withdraw")).to_have_count(0)
    tab.page.goto(sp.login_url())
    expect(tab.page.get_by_role("button", name="Always share")).to_be_visible()
    assert tab.problems == []
