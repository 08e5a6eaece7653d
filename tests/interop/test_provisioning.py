"""Accounts that Sealgate keeps in step at a real SCIM server."""

import json
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from harness import isolated, postgres, sealgate
from harness.chromium import Tab
from harness.marks import one_database
from harness.processes import eventually
from harness.sealgate import Sealgate
from harness.users import CLAIMS, User
from peers.deployment import Deployment
from peers.python3_saml import Python3Saml
from peers.scim import USER_SCHEMA, Resource, ScimServer


@pytest.fixture(params=postgres.DATABASES)
def idp(request: pytest.FixtureRequest, tmp_path: Path) -> Iterator[Sealgate]:
    with isolated.serve(request.param, tmp_path) as running:
        yield running


@pytest.fixture
def stopped_scim(tmp_path: Path) -> Iterator[ScimServer]:
    with ExitStack() as cleanup:
        yield ScimServer(tmp_path, cleanup)


@pytest.fixture
def scim(stopped_scim: ScimServer) -> ScimServer:
    stopped_scim.start()
    return stopped_scim


def details(account: Resource) -> Resource:
    return {
        "active": account.get("active"),
        "name": [account.get("name", {}).get(part) for part in ("givenName", "familyName")],
        "emails": [(email["value"], email.get("primary")) for email in account.get("emails", [])],
        "phones": [phone["value"] for phone in account.get("phoneNumbers", [])],
        "title": account.get("title"),
    }


def progress(idp: Sealgate, app_id: str) -> dict[str, int]:
    counts: dict[str, int] = json.loads(idp.command("app", "provisioning", app_id, "--json"))
    return counts


@pytest.mark.parametrize(
    ("idp", "method"), [("sqlite", "patch"), ("postgres", "put")], indirect=["idp"]
)
def test_an_account_is_made_before_the_first_sign_in_and_keeps_its_name_id(
    idp: Sealgate, deployment: Deployment, scim: ScimServer, method: str
) -> None:
    sp = deployment.add(Python3Saml, name_id_format="email", scim_update=method, **scim.settings())
    names = {"first_name": "Zoë", "last_name": 'O"Neil'}
    user = idp.add_user(User(profile={**names, "phone": "+44 20 7946 0000", "title": "Editor"}))
    expected = {
        "active": True,
        "name": list(names.values()),
        "emails": [(user.email, True)],
        "phones": ["+44 20 7946 0000"],
        "title": "Editor",
    }
    eventually(lambda: details(scim.account(user.id)), expected)
    assert scim.account(user.id)["userName"] == user.email

    profile = {"last_name": "Byron", "phone": "", "title": ""}
    idp.apply("users", {"username": user.username, "email": "zoe@example.org", "profile": profile})

    expected |= {"name": ["Zoë", "Byron"], "emails": [("zoe@example.org", True)]}
    eventually(lambda: details(scim.account(user.id)), expected | {"phones": [], "title": None})
    eventually(scim.writes, ["POST", method.upper()])
    identity = sp.identity_of(user)
    assert identity.name_id == scim.account(user.id)["userName"] == user.email
    assert identity.attributes[f"{CLAIMS}/emailaddress"] == ["zoe@example.org"]


@one_database
def test_an_account_is_active_only_while_its_owner_may_use_the_app(
    idp: Sealgate, deployment: Deployment, scim: ScimServer, console: Tab
) -> None:
    def active() -> list[bool | None]:
        return [scim.account(user.id).get("active") for user in (disabled, moved, deleted, guest)]

    disabled, moved, deleted = (idp.add_user(User(roles=["wiki"])) for _ in range(3))
    guest = idp.add_user(User(roles=[]))
    deployment.add(Python3Saml, allowed_roles=["wiki"], **scim.settings())
    eventually(active, [True, True, True, None])

    idp.apply("users", {"username": disabled.username, "enabled": False})
    idp.apply("users", {"username": moved.username, "roles": []})
    console.page.goto(f"{idp.url}/admin/users/{deleted.id}/delete")
    console.page.get_by_role("button", name="Delete").click()
    eventually(active, [False, False, False, None])

    idp.apply("users", {"username": disabled.username, "enabled": True})
    idp.apply("users", {"username": moved.username, "roles": ["wiki"]})
    eventually(active, [True, True, False, None])
    eventually(lambda: scim.writes().count("POST"), 3)


@one_database
def test_an_existing_account_is_adopted_and_reconciling_mends_it(
    idp: Sealgate, deployment: Deployment, scim: ScimServer, user: User
) -> None:
    by_hand = {"schemas": [USER_SCHEMA], "userName": user.email, "active": False}
    existing = scim.call("POST", "Users", by_hand | {"nickName": "Kept"})["id"]

    deployment.add(Python3Saml, name_id_format="email", **scim.settings())

    eventually(lambda: scim.account(user.id).get("active"), True)
    [adopted] = scim.search("Users")
    assert (adopted["id"], adopted["nickName"]) == (existing, "Kept")

    scim.call("PUT", f"Users/{existing}", by_hand)
    idp.command("task", "run", "reconcile-scim")
    eventually(lambda: details(scim.account(user.id)), details(adopted))

    scim.call("DELETE", f"Users/{existing}")
    idp.command("task", "run", "reconcile-scim")
    eventually(lambda: details(scim.account(user.id)), details(adopted))


@pytest.mark.parametrize(
    ("idp", "method"), [("sqlite", "put"), ("postgres", "patch")], indirect=["idp"]
)
def test_roles_are_pushed_as_groups(
    idp: Sealgate, deployment: Deployment, scim: ScimServer, method: str
) -> None:
    ada = idp.add_user(User(roles=["editors", "staff"]))
    bob = idp.add_user(User(roles=["staff"]))
    deployment.add(Python3Saml, scim_groups=True, scim_update=method, **scim.settings())
    eventually(lambda: len(scim.search("Users")), 2)
    ada_id, bob_id = (scim.account(user.id)["id"] for user in (ada, bob))
    eventually(scim.groups, {"editors": {ada_id}, "staff": {ada_id, bob_id}})

    idp.apply("users", {"username": ada.username, "roles": ["editors"]})
    idp.apply("users", {"username": bob.username, "roles": ["editors", "staff"]})

    eventually(scim.groups, {"editors": {ada_id, bob_id}, "staff": {bob_id}})
    assert len(scim.search("Groups")) == 2


@one_database
def test_the_console_names_a_wrong_token_and_syncs_once_it_is_mended(
    idp: Sealgate, deployment: Deployment, scim: ScimServer, console: Tab, user: User
) -> None:
    app_id = deployment.app_id(deployment.add(Python3Saml, scim_url=scim.url, scim_token="stale"))
    page = f"{idp.url}/admin/apps/{app_id}/provisioning"
    console.page.goto(page)
    console.press("Test")
    expect(console.page.locator(".notice.bad")).to_contain_text("401")
    console.audit()

    idp.apply("apps", {"id": app_id, "scim_token": scim.token})
    console.page.goto(page)
    console.press("Test")
    expect(console.page.locator(".notice.good")).to_be_visible()
    console.page.goto(page)
    console.press("Sync now")

    eventually(lambda: progress(idp, app_id), {"waiting": 0, "failed": 0, "done": 2})
    console.page.goto(page)
    expect(console.page.get_by_role("row").filter(has_text=user.username)).to_be_visible()
    assert scim.token not in console.page.content()
    console.audit()
    assert console.problems == []


@one_database
def test_a_thousand_users_arrive_once_each_despite_an_outage_and_a_crash(
    idp: Sealgate, deployment: Deployment, stopped_scim: ScimServer, user: User
) -> None:
    scim = stopped_scim
    sp = deployment.add(Python3Saml, name_id_format="email", **scim.settings())
    app_id = deployment.app_id(sp)
    everyone = [user, *(User(username=f"person-{number}") for number in range(999))]
    rows = [f"{person.id},{person.username},{person.email}" for person in everyone]
    (idp.folder / "staff.csv").write_text("\n".join(["id,username,email", *rows]))
    idp.command("user", "import", "staff.csv")
    eventually(lambda: progress(idp, app_id)["failed"] > 0, True)
    sp.identity_of(user)

    scim.start()
    idp.server.wait_until(lambda: len(scim.writes()) >= 300)
    # The request under way is carried out after the crash, so Sealgate never learns its result.
    with scim.frozen():
        sp.identity_of(user)
        idp.server.process.kill()
        idp.server.process.wait()
    assert progress(idp, app_id)["done"] < 1000

    same_address = {"SEALGATE_LISTEN": f"127.0.0.1:{urlsplit(idp.url).port}"}
    with sealgate.serve(idp.folder, **{**idp.environment, **same_address}):
        sp.identity_of(user)
        eventually(lambda: progress(idp, app_id), {"waiting": 0, "failed": 0, "done": 1000}, 300)

    accounts = [(it["externalId"], it["userName"], it["active"]) for it in scim.search("Users")]
    assert sorted(accounts) == sorted((person.id, person.email, True) for person in everyone)
    # The server refuses a second account itself, so that alone would not show an attempt at one.
    assert scim.refusals() == []
