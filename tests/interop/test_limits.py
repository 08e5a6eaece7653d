"""Input just past each limit, sent to a server that has little memory."""

import base64
import secrets
import zlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http.client import HTTPConnection
from threading import Barrier
from urllib.parse import urlencode, urlsplit
from urllib.request import Request

import pytest

from harness import nodes
from harness.agent import Agent, Page
from harness.nodes import Node
from harness.processes import TIMEOUT
from harness.sealgate import Sealgate, program
from harness.users import User
from peers.deployment import Deployment
from peers.recorder import Recorder

KIB = 1024
MIB = 1024 * KIB
MEMORY_CAP = 512 * MIB
# Reaching the default of 10,000 would take half a minute.
MAX_PENDING = 300


@pytest.fixture(scope="module")
def idp(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Sealgate]:
    node = Node(
        tmp_path_factory.mktemp("limits"),
        # The default follows the number of cores, and so would the memory that is needed.
        SEALGATE_MAX_PASSWORD_HASHES="1",
        SEALGATE_MAX_PENDING_PER_ADDRESS=str(MAX_PENDING),
        SEALGATE_TRUSTED_PROXIES=nodes.HOST,
    )
    with nodes.running(node, command=["prlimit", f"--data={MEMORY_CAP}", program()]):
        yield node.idp


@pytest.fixture(autouse=True)
def _the_server_lives_on(idp: Sealgate) -> Iterator[None]:
    yield
    assert Agent().open(f"{idp.url}/readyz").status == 200


@pytest.fixture
def sp(deployment: Deployment) -> Recorder:
    return deployment.add(Recorder)


def authn_request(sp: Recorder) -> bytes:
    fields = sp.make_request("").fields
    assert fields
    return base64.b64decode(fields["SAMLRequest"])


def send(idp: Sealgate, binding: str, xml: bytes, relay_state: str = "") -> Page:
    url = f"{idp.url}/saml2/idp/login"
    data = zlib.compress(xml, wbits=-zlib.MAX_WBITS) if binding == "redirect" else xml
    fields = {"SAMLRequest": base64.b64encode(data).decode(), "RelayState": relay_state}
    if binding == "redirect":
        return Agent().open(f"{url}?{urlencode(fields)}")
    return Agent().open(url, fields)


def assert_refused(idp: Sealgate, page: Page, code: str) -> None:
    assert 400 <= page.status < 500
    assert idp.events()[0]["code"] == code


@pytest.mark.parametrize("binding", ["redirect", "post"])
class TestMessages:
    def test_size(self, idp: Sealgate, sp: Recorder, binding: str) -> None:
        largest = authn_request(sp).ljust(256 * KIB)

        assert send(idp, binding, largest).form_with("password")
        assert_refused(idp, send(idp, binding, largest + b" "), "message_too_large")

    def test_depth(self, idp: Sealgate, sp: Recorder, binding: str) -> None:
        def nested(depth: int) -> Page:
            inner = "<a>" * (depth - 2) + "</a>" * (depth - 2)
            sp.request_children = f"<samlp:Extensions>{inner}</samlp:Extensions>"
            return send(idp, binding, authn_request(sp))

        assert nested(64).form_with("password")
        assert_refused(idp, nested(65), "message_too_deep")

    def test_relay_state(self, idp: Sealgate, sp: Recorder, binding: str) -> None:
        longest = "x" * 8 * KIB

        assert send(idp, binding, authn_request(sp), longest).form_with("password")
        refusal = send(idp, binding, authn_request(sp), longest + "x")
        assert_refused(idp, refusal, "relay_state_too_long")


def test_a_short_query_that_inflates_a_thousandfold(idp: Sealgate, sp: Recorder) -> None:
    refusal = send(idp, "redirect", authn_request(sp).ljust(16 * MIB))

    assert_refused(idp, refusal, "message_too_large")


@pytest.mark.parametrize(
    ("route", "limit", "setting"),
    [
        ("/admin/apps/new/metadata", 16 * MIB, "max_metadata_bytes"),
        ("/admin/users/import", 64 * MIB, "max_import_bytes"),
    ],
)
def test_uploads(idp: Sealgate, agent: Agent, route: str, limit: int, setting: str) -> None:
    page = agent.sign_in(f"{idp.url}{route}", idp.add_user(User(), admin=True))
    form = page.form_with("csrf")
    assert form
    [chooser, *_] = page.elements(".//input[@type='file']")
    boundary = secrets.token_hex()
    part = f"--{boundary}\r\nContent-Disposition: form-data; name="
    body = (
        f'{part}"csrf"\r\n\r\n{form.fields["csrf"]}\r\n'
        f'{part}"{chooser.get("name")}"; filename="large"\r\n\r\n{"x" * (limit + 1)}\r\n'
        f"--{boundary}--\r\n"
    )
    headers = {"Content-Type": f"multipart/form-data; boundary={boundary}"}

    refusal = agent.send(Request(page.url, body.encode(), headers))

    assert refusal.status in (413, 422)
    assert setting in refusal.text


def test_password_length(idp: Sealgate) -> None:
    longest = idp.add_user(User(password="x" * 1024))
    too_long = User(username=longest.username, password="x" * 1025)

    assert Agent().sign_in(f"{idp.url}/account", longest).url == f"{idp.url}/account"
    assert Agent().sign_in(f"{idp.url}/account", too_long).form_with("password")
    assert idp.events()[0]["code"] == "password_too_long"


def test_logins_past_the_queue_are_told_to_retry(idp: Sealgate, agent: Agent) -> None:
    form = agent.open(f"{idp.url}/login").form_with("password")
    assert form
    crowd = 200
    connected = Barrier(crowd, timeout=TIMEOUT)

    def log_in(number: int) -> tuple[int, str | None]:
        body = urlencode(form.fields | {"username": f"nobody-{number}", "password": "wrong"})
        with closing(HTTPConnection(urlsplit(idp.url).netloc, timeout=TIMEOUT)) as connection:
            connection.putrequest("POST", "/login")
            connection.putheader("Cookie", agent.cookie_header())
            connection.putheader("Content-Type", "application/x-www-form-urlencoded")
            connection.putheader("Content-Length", str(len(body)))
            connection.putheader("X-Forwarded-For", f"192.0.2.{number}")
            connection.endheaders()
            connected.wait()
            connection.send(body.encode())
            answer = connection.getresponse()
            return answer.status, answer.getheader("Retry-After")

    with ThreadPoolExecutor(crowd) as pool:
        answers = list(pool.map(log_in, range(crowd)))

    turned_away = [retry_after for status, retry_after in answers if status == 503]
    assert 0 < len(turned_away) <= crowd - 129
    assert all(turned_away)
    assert all(status < 500 or status == 503 for status, _ in answers)


def test_unfinished_sign_ins_from_one_address(
    deployment: Deployment, idp: Sealgate, sp: Recorder
) -> None:
    launch = f"/saml2/idp/launch/{deployment.app_id(sp)}"

    with closing(HTTPConnection(urlsplit(idp.url).netloc, timeout=TIMEOUT)) as connection:

        def start_from(address: str) -> int:
            connection.request("GET", launch, headers={"X-Forwarded-For": address})
            answer = connection.getresponse()
            answer.read()
            return answer.status

        assert {start_from("198.51.100.1") for _ in range(MAX_PENDING)} == {200}
        assert start_from("198.51.100.2") == 200
        assert start_from("198.51.100.1") == 429
    assert idp.events()[0]["code"] == "too_many_pending"
