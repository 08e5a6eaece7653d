"""What admins and other people do in the console and the account pages, in Chromium."""

import re
import secrets
from pathlib import Path

from playwright.sync_api import expect

from harness import sealgate
from harness.agent import Agent
from harness.chromium import SITE, Tab
from harness.saml import PERSISTENT
from harness.sealgate import Sealgate
from harness.users import CLAIMS, GROUP_CLAIM, User
from peers.base import Identity, Options
from peers.deployment import Deployment
from peers.pysaml2 import Pysaml2
from peers.python3_saml import Python3Saml

STRONG_PASSWORD = "lantern gravel otter plume"


def test_the_printed_link_creates_the_first_admin_once(tab: Tab, tmp_path: Path) -> None:
    with sealgate.serve(tmp_path) as idp:
        [link] = re.findall(r"^ +(http\S+token=\S+)$", idp.server.output(), re.MULTILINE)
        tab.page.goto(link)
        tab.fill({"Username": "admin", "New password": "short", "New password again": "short"})
        with tab.refused_with(422):
            tab.press("Create admin")
        expect(tab.field("New password")).to_have_accessible_description(re.compile("12"))
        expect(tab.field("Username")).to_have_value("admin")
        tab.audit()

        tab.fill({"New password": STRONG_PASSWORD, "New password again": STRONG_PASSWORD})
        tab.press("Create admin")

        expect(tab.page).to_have_url(f"{idp.url}/admin")
        expect(tab.page.locator("main a[href*='/apps/new/']").first).to_be_visible()
        tab.audit()
        with tab.refused_with(404):
            tab.page.goto(link)
        expect(tab.page.get_by_role("heading")).to_have_text("This link no longer works")
        tab.audit()
    assert tab.problems == []


def test_an_app_added_from_its_metadata_signs_in_by_post_from_another_site(
    deployment: Deployment, console: Tab, tab: Tab, user: User
) -> None:
    sp = deployment.start(Pysaml2, Options("rsa", "post", host=SITE))
    console.follow("Client apps")
    console.follow("Add an app")
    console.upload("Metadata file", "sp.xml", sp.metadata())
    console.fill({"Title": "Wiki"})
    console.press("Add the app")
    expect(console.page.get_by_role("heading", level=1)).to_have_text("Wiki")
    expect(console.page.get_by_text(sp.acs_url)).to_be_visible()

    with tab.page.expect_request(lambda request: request.method == "POST") as sent:
        tab.page.goto(sp.login_url(), wait_until="commit")
    expect(tab.page.get_by_role("main")).to_contain_text("Wiki")
    tab.log_in(user.username, user.password)

    tab.page.wait_for_url(sp.landing_url)
    assert sent.value.url.startswith(deployment.idp.url)
    assert sent.value.header_value("origin") == sp.url
    assert sp.last_outcome == Identity(user.id, PERSISTENT, user.default_attributes())
    assert console.problems + tab.problems == []


def test_a_wrong_acs_is_mended_from_the_inspector(
    deployment: Deployment, console: Tab, tab: Tab, user: User
) -> None:
    sp = deployment.start(Python3Saml, Options(host=SITE))
    mistyped = f"{sp.acs_url}/"
    deployment.idp.add_app(sp.metadata().replace(sp.acs_url.encode(), mistyped.encode()))
    with tab.refused_with(400):
        tab.page.goto(sp.login_url())
    reference = tab.page.locator("#reference").inner_text()
    tab.audit()

    console.follow("Sign-ins")
    console.fill({"Reference": reference})
    console.press("Filter")
    console.page.get_by_role("row").filter(has_text=reference).get_by_role("link").first.click()
    diagnosis = console.page.locator(".diagnosis")
    expect(diagnosis.locator(".beside code")).to_have_text([re.compile(mistyped), sp.acs_url])
    expect(diagnosis).to_contain_text("slash")
    console.audit()
    diagnosis.locator("a.primary").click()
    expect(console.page.get_by_text("They are unverified")).to_be_in_viewport()
    console.audit()

    # Opening the form has changed nothing.
    with tab.refused_with(400):
        tab.page.goto(sp.login_url())
    console.press("Save")
    expect(console.page.get_by_role("status")).to_contain_text("Saved")

    tab.page.goto(sp.login_url())
    tab.log_in(user.username, user.password)
    tab.page.wait_for_url(sp.landing_url)
    assert sp.last_outcome == Identity(user.id, PERSISTENT, user.default_attributes())
    assert console.problems + tab.problems == []


def test_rows_added_in_the_attribute_editor_reach_the_app(
    deployment: Deployment, console: Tab, agent: Agent, user: User
) -> None:
    sp = deployment.add(Python3Saml)
    console.page.goto(f"{deployment.idp.url}/admin/apps/{deployment.app_id(sp)}")
    console.follow("Attributes")
    console.field("Choose the attributes for this app").check()
    rows = console.page.locator("fieldset.rows .row")
    for remove in rows.get_by_label("Remove").all():
        remove.check()

    for name, source in {f"{CLAIMS}/emailaddress": "Email", GROUP_CLAIM: "Roles"}.items():
        console.press("Add another attribute")
        expect(rows.last.get_by_label("Name", exact=True)).to_be_focused()
        console.page.keyboard.insert_text(name)
        rows.last.get_by_label("Value from").select_option(label=source)
    console.audit()
    console.press("Save")

    expect(console.page.get_by_role("status")).to_contain_text("Saved")
    expect(rows).to_have_count(2)
    agent.sign_in(sp.login_url(), user)
    released = {f"{CLAIMS}/emailaddress": [user.email], GROUP_CLAIM: user.roles}
    assert sp.last_outcome == Identity(user.id, PERSISTENT, released)
    assert console.problems == []


def test_a_csv_file_is_imported_after_its_dry_run(idp: Sealgate, console: Tab, tab: Tab) -> None:
    editor, reader = (f"{role}-{secrets.token_hex(4)}" for role in ("editor", "reader"))

    def check_file(readers_email: str) -> None:
        rows = [
            "Username;Email;Roles;Password",
            f"{editor};{editor}@example.org;staff|rédaction;{STRONG_PASSWORD}",
            f"{reader};{readers_email};staff;",
        ]
        console.upload("CSV file", "staff.csv", "\r\n".join(rows).encode("utf-16"))
        console.press("Check the file")
        expect(console.page.get_by_role("heading", level=1)).to_have_text("Dry run")
        console.audit()
        assert editor not in idp.command("user", "export")

    console.follow("Users")
    console.follow("Import")
    check_file("not an address")
    expect(console.page.get_by_role("cell")).to_contain_text(["3", "email"])
    console.follow("Upload again")
    check_file(f"{reader}@example.org")
    expect(console.page.locator("tbody tr")).to_contain_text([editor, reader])

    console.press("Import these users")

    expect(console.page.get_by_text("Imported:")).to_be_visible(timeout=30_000)
    console.audit()
    assert f"{reader}@example.org" in idp.command("user", "export")
    tab.page.goto(f"{idp.url}/account")
    tab.log_in(editor, STRONG_PASSWORD)
    expect(tab.page.get_by_role("main")).to_contain_text("rédaction, staff")
    assert console.problems + tab.problems == []


def test_a_new_password_replaces_the_old_and_ends_other_sessions(
    idp: Sealgate, tab: Tab, agent: Agent, user: User
) -> None:
    def change_to(password: str) -> None:
        tab.fill({"Current password": user.password})
        tab.fill({"New password": password, "New password again": password})
        tab.press("Change password")

    account = f"{idp.url}/account"
    assert agent.sign_in(account, user).url == account
    tab.page.goto(idp.url)
    tab.log_in(user.username, user.password)
    tab.follow("Password")
    with tab.refused_with(422):
        change_to("password1234")
    expect(tab.field("New password")).to_have_attribute("aria-invalid", "true")
    expect(tab.page.get_by_role("alert").get_by_role("link")).to_be_focused()
    tab.audit()

    change_to(STRONG_PASSWORD)

    expect(tab.page).to_have_url(re.compile(rf"^{account}(\?|$)"))
    assert agent.open(account).form_with("password"), "the other session goes on"
    tab.follow("Sign out")
    tab.press("Sign out")
    tab.page.goto(account)
    with tab.refused_with(401):
        tab.log_in(user.username, user.password)
    expect(tab.page.get_by_role("alert")).to_be_visible()
    tab.audit()
    tab.log_in(user.username, STRONG_PASSWORD)
    expect(tab.page).to_have_url(account)
    assert tab.problems == []
