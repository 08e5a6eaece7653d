"""Fixtures. Tests share one Sealgate for each database, and add their own users and apps to it."""

from collections.abc import Iterator
from contextlib import ExitStack

import pytest
from playwright.sync_api import Browser, expect

from harness import chromium, postgres, sealgate
from harness.agent import Agent
from harness.chromium import Tab
from harness.sealgate import Sealgate
from harness.users import User
from peers.deployment import Deployment

expect.set_options(timeout=30_000)


@pytest.fixture(scope="session", params=postgres.DATABASES)
def idp(
    request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory
) -> Iterator[Sealgate]:
    settings = postgres.settings_for(request.param)
    with sealgate.serve(tmp_path_factory.mktemp(request.param), **settings) as running:
        yield running


@pytest.fixture
def deployment(idp: Sealgate) -> Iterator[Deployment]:
    """Prints what Sealgate logged and recorded meanwhile, which pytest shows on a failure."""
    earlier_log, earlier_events = idp.server.output(), idp.events()
    with ExitStack() as cleanup:
        yield Deployment(idp, cleanup)
    print("--- sealgate.log", idp.server.output().removeprefix(earlier_log), sep="\n")
    print("--- events", *(event for event in idp.events() if event not in earlier_events), sep="\n")


@pytest.fixture
def user(idp: Sealgate) -> User:
    return idp.add_user(User())


@pytest.fixture
def agent() -> Agent:
    return Agent()


@pytest.fixture(scope="session")
def browser() -> Iterator[Browser]:
    with chromium.launch() as running:
        yield running


@pytest.fixture
def tab(browser: Browser) -> Iterator[Tab]:
    with browser.new_context() as context:
        yield Tab(context.new_page())


@pytest.fixture
def console(browser: Browser, idp: Sealgate) -> Iterator[Tab]:
    """An admin at the overview, who shares no cookies with `tab`."""
    admin = idp.add_user(User(), admin=True)
    with browser.new_context() as context:
        console = Tab(context.new_page())
        console.page.goto(f"{idp.url}/admin")
        console.log_in(admin.username, admin.password)
        console.page.wait_for_url(f"{idp.url}/admin")
        yield console
