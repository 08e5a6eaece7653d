"""Every page that a link leads to, checked for errors and for accessibility."""

from contextlib import ExitStack
from pathlib import Path

from harness import sealgate
from harness.agent import Agent
from harness.chromium import Tab
from harness.crawl import crawl
from harness.users import User
from peers.base import Options
from peers.deployment import Deployment
from peers.python3_saml import Python3Saml


def test_every_linked_page_is_accessible(tab: Tab, tmp_path: Path) -> None:
    with sealgate.serve(tmp_path) as idp, ExitStack() as cleanup:
        admin = idp.add_user(User(), admin=True)
        idp.apply("profile_properties", {"key": "phone", "label": "Phone", "owner_editable": True})
        deployment = Deployment(idp, cleanup)
        sp = deployment.add(Python3Saml, Options("rsa"), allow_idp_initiated=True)
        app = f"/admin/apps/{deployment.app_id(sp)}"
        Agent().sign_in(sp.login_url(), admin)
        Agent().open(deployment.start(Python3Saml).login_url())
        tab.page.goto(f"{idp.url}/admin")
        tab.audit()
        tab.log_in(admin.username, admin.password)
        tab.page.wait_for_url(f"{idp.url}/admin")

        visited = set()
        for kind in crawl(tab.page, idp.url):
            visited.add(kind)
            tab.audit()

    assert tab.problems == []
    far_corners = {
        "/account/password",
        "/admin/apps/new/by-hand?event",
        "/admin/apps/new/presets/*",
        "/admin/users/*/sessions",
        "/logout",
        f"{app}/preview?check&user",
    }
    assert far_corners - visited == set()


def test_the_audit_notices_faults(tab: Tab) -> None:
    tab.page.set_content("""
        <html lang="en"><title>Faults</title>
        <style>@media (prefers-color-scheme: dark) { p { color: #eee } }</style>
        <p style="width: 400px">Pale in the dark, and wide</p>
        <details><summary>Folded</summary><input></details>
    """)

    tab.audit()

    found = "\n".join(tab.problems)
    assert "dark: color-contrast at p" in found
    assert "light: color-contrast" not in found
    assert "light: label at input" in found
    assert "too wide for a phone" in found
