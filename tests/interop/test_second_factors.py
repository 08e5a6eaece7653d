"""Passkeys, codes and step-up, between Chromium and real SPs."""

import re
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import urlencode

import pytest
from playwright.sync_api import expect

from harness import isolated, postgres
from harness.authenticators import CodeApp, VirtualAuthenticator
from harness.chromium import SITE, Tab
from harness.marks import one_database
from harness.saml import PERSISTENT
from harness.sealgate import Sealgate
from harness.users import User
from peers.base import Identity, Options
from peers.deployment import Deployment
from peers.python3_saml import Python3Saml
from peers.shibboleth import Shibboleth

REFEDS_MFA = "https://refeds.org/profile/mfa"
MULTIPLE_AUTHN = "http://schemas.microsoft.com/claims/multipleauthn"
PASSWORD = "urn:oasis:names:tc:SAML:2.0:ac:classes:PasswordProtectedTransport"


@pytest.fixture(params=postgres.DATABASES)
def idp(request: pytest.FixtureRequest, tmp_path: Path) -> Iterator[Sealgate]:
    with isolated.serve(request.param, tmp_path) as running:
        offer_factors(running)
        yield running


@pytest.fixture
def authenticator(tab: Tab) -> VirtualAuthenticator:
    return VirtualAuthenticator(tab.page)


def offer_factors(idp: Sealgate, **settings: object) -> None:
    idp.configure("second_factors", totp=True, passkeys=True, passkey_login=True, **settings)


def start_afresh(tab: Tab, url: str) -> None:
    tab.page.context.clear_cookies()
    tab.page.goto(url)


def enter_code(tab: Tab, code: str, button: str = "Continue") -> None:
    tab.page.fill("[name=code]", code)
    tab.press(button)


def turn_on_codes(tab: Tab) -> CodeApp:
    codes = CodeApp(tab.page.locator("#totp-key").text_content() or "")
    enter_code(tab, codes.next_code(), "Turn on codes")
    return codes


def keep_recovery_codes(tab: Tab) -> list[str]:
    shown = tab.page.locator(".codes code")
    expect(shown.first).to_be_visible()
    codes = shown.all_inner_texts()
    tab.press("Continue")
    return codes


def asking_for(sp: Shibboleth, context: str, **more: str) -> str:
    query = {"target": sp.landing_url, "authnContextClassRef": context, **more}
    return f"{sp.url}/Shibboleth.sso/Login?{urlencode(query)}"


def context_seen_by(sp: Shibboleth, tab: Tab) -> str:
    tab.page.wait_for_url(sp.landing_url)
    page = tab.page.request.get(sp.landing_url).text()
    [context] = re.findall(r"Shib[-_]AuthnContext[-_]Class=([^\0]+)", page)
    return str(context)


def test_a_passkey_is_enrolled_on_the_way_to_an_app_and_then_signs_in(
    deployment: Deployment, tab: Tab, authenticator: VirtualAuthenticator, user: User
) -> None:
    def assert_signed_in() -> None:
        tab.page.wait_for_url(sp.landing_url)
        assert sp.last_outcome == Identity(user.id, PERSISTENT, user.default_attributes())

    sp = deployment.add(Python3Saml, Options(host=SITE), require_second_factor=True)
    tab.page.goto(sp.login_url())
    tab.log_in(user.username, user.password)
    tab.press("Create a passkey")
    keep_recovery_codes(tab)
    assert_signed_in()
    assert authenticator.passkey_count() == 1

    start_afresh(tab, sp.login_url())
    tab.log_in(user.username, user.password)
    tab.press("Use a passkey")
    assert_signed_in()
    assert tab.problems == []


@one_database
def test_a_passkey_alone_signs_in_only_if_it_verified_the_user(
    idp: Sealgate, deployment: Deployment, tab: Tab, authenticator: VirtualAuthenticator, user: User
) -> None:
    sp = deployment.add(Shibboleth, Options(host=SITE))
    tab.page.goto(f"{idp.url}/account/second-factors")
    tab.log_in(user.username, user.password)
    tab.follow("Add a second factor")
    tab.press("Create a passkey")
    keep_recovery_codes(tab)
    tab.audit()

    start_afresh(tab, sp.login_url())
    tab.audit()
    tab.press("Sign in with a passkey")
    assert context_seen_by(sp, tab) == REFEDS_MFA
    assert f"nameid={PERSISTENT} {user.id}" in tab.page.content()

    start_afresh(tab, asking_for(sp, PASSWORD))
    expect(tab.field("Password")).to_be_visible()
    expect(tab.page.get_by_role("button", name="Sign in with a passkey")).to_be_hidden()

    authenticator.stop_verifying_the_user()
    start_afresh(tab, sp.login_url())
    with tab.refused_with(401):
        tab.press("Sign in with a passkey")
    expect(tab.page.get_by_role("alert")).to_be_visible()
    assert tab.problems == []


@pytest.mark.usefixtures("authenticator")
@pytest.mark.parametrize(
    ("idp", "context"), [("sqlite", REFEDS_MFA), ("postgres", MULTIPLE_AUTHN)], indirect=["idp"]
)
def test_shibboleth_gets_a_step_up_when_it_asks_for_one(
    idp: Sealgate, deployment: Deployment, tab: Tab, user: User, context: str
) -> None:
    def sign_in_by_password() -> None:
        start_afresh(tab, sp.login_url())
        tab.log_in(user.username, user.password)
        assert context_seen_by(sp, tab) == PASSWORD

    offer_factors(idp, always_ask=False)
    sp = deployment.add(Shibboleth, Options("rsa", host=SITE))
    sign_in_by_password()
    tab.page.goto(asking_for(sp, context))
    tab.press("Create a passkey")
    keep_recovery_codes(tab)
    assert context_seen_by(sp, tab) == context

    sign_in_by_password()
    with tab.refused_with(500):
        tab.page.goto(asking_for(sp, context, isPassive="true"), wait_until="commit")
    expect(tab.page.locator("body")).to_contain_text("status:NoPassive")
    tab.page.goto(asking_for(sp, context))
    expect(tab.page.locator("[name=password]")).to_have_count(0)
    tab.audit()
    tab.press("Use a passkey")
    assert context_seen_by(sp, tab) == context

    tab.page.goto(asking_for(sp, context), wait_until="commit")
    assert context_seen_by(sp, tab) == context
    assert tab.problems == []


@one_database
def test_each_code_works_once(deployment: Deployment, tab: Tab, user: User) -> None:
    def log_in_again() -> None:
        start_afresh(tab, sp.login_url())
        tab.log_in(user.username, user.password)

    sp = deployment.add(Python3Saml, Options(host=SITE), require_second_factor=True)
    log_in_again()
    codes = turn_on_codes(tab)
    recovery_codes = keep_recovery_codes(tab)
    tab.page.wait_for_url(sp.landing_url)

    for code, spare in zip(
        [codes.next_code(), recovery_codes[0]], recovery_codes[1:], strict=False
    ):
        log_in_again()
        enter_code(tab, code)
        tab.page.wait_for_url(sp.landing_url)

        log_in_again()
        with tab.refused_with(401):
            enter_code(tab, code)
        enter_code(tab, spare)
        tab.page.wait_for_url(sp.landing_url)
    assert sp.last_outcome == Identity(user.id, PERSISTENT, user.default_attributes())
    assert tab.problems == []


@one_database
def test_an_admin_must_enrol_and_the_command_line_rescues_one_who_is_locked_out(
    idp: Sealgate, tab: Tab
) -> None:
    def log_in_again() -> None:
        start_afresh(tab, console)
        tab.log_in(admin.username, admin.password)

    console = f"{idp.url}/admin"
    admin = idp.add_user(User(), admin=True)
    offer_factors(idp, require_for_admins=True)
    log_in_again()
    expect(tab.page.locator("#totp-key")).to_be_attached()
    tab.audit()
    turn_on_codes(tab)
    tab.audit()
    keep_recovery_codes(tab)
    expect(tab.page).to_have_url(console)

    log_in_again()
    with tab.refused_with(401):
        enter_code(tab, "lost")
    tab.audit()
    tab.page.goto(console)
    expect(tab.page).not_to_have_url(console)

    idp.command("user", "reset-factors", admin.username)

    log_in_again()
    turn_on_codes(tab)
    keep_recovery_codes(tab)
    expect(tab.page).to_have_url(console)
    assert tab.problems == []
