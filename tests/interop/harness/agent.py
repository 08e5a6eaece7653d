"""A stand-in for a browser: it keeps cookies, follows redirects and submits SAML forms.

It is built on urllib, which sends a URL exactly as given, so signed queries arrive intact.
"""

from contextlib import suppress
from dataclasses import dataclass, field
from email.message import Message
from http.cookiejar import CookieJar, DefaultCookiePolicy
from urllib.error import URLError
from urllib.parse import parse_qsl, urlencode, urljoin, urlsplit
from urllib.request import HTTPCookieProcessor, HTTPHandler, OpenerDirector, Request

from lxml import etree

from harness.processes import TIMEOUT
from harness.users import User

MAX_HOPS = 12


@dataclass(frozen=True)
class Form:
    action: str
    fields: dict[str, str]
    buttons: dict[str, str]


@dataclass(frozen=True)
class Page:
    """One request and its answer. `posted` is None for a GET."""

    url: str
    posted: dict[str, str] | None
    status: int
    headers: Message = field(repr=False)
    body: bytes

    @property
    def parameters(self) -> dict[str, str]:
        return dict(parse_qsl(urlsplit(self.url).query)) | (self.posted or {})

    @property
    def text(self) -> str:
        return self.body.decode(errors="replace")

    def elements(self, path: str) -> list[etree._Element]:
        if self.headers.get_content_type() != "text/html" or not self.body:
            return []
        return etree.fromstring(self.body, etree.HTMLParser(encoding="utf-8")).findall(path)

    def form_with(self, name: str) -> Form | None:
        for element in self.elements(".//form"):
            form = Form(urljoin(self.url, element.get("action", "")), {}, {})
            for control in element.iter("input", "button"):
                is_button = control.tag == "button" or control.get("type") == "submit"
                if key := control.get("name"):
                    (form.buttons if is_button else form.fields)[key] = control.get("value", "")
            if name in form.fields:
                return form
        return None


class Agent:
    def __init__(self) -> None:
        self.history: list[Page] = []
        # A browser sends Secure cookies to loopback over plain HTTP too.
        self.cookies = CookieJar(DefaultCookiePolicy(secure_protocols=["http"]))
        self._opener = OpenerDirector()
        self._opener.add_handler(HTTPHandler())
        self._opener.add_handler(HTTPCookieProcessor(self.cookies))

    def cookie_header(self) -> str:
        return "; ".join(f"{cookie.name}={cookie.value}" for cookie in self.cookies)

    def send(self, request: Request, posted: dict[str, str] | None = None) -> Page:
        """Makes one request and follows nothing."""
        with self._opener.open(request, timeout=TIMEOUT) as answer:
            page = Page(request.full_url, posted, answer.status, answer.headers, answer.read())
        print(request.get_method(), page.url[:160], page.status)
        self.history.append(page)
        return page

    def open(self, url: str, posted: dict[str, str] | None = None) -> Page:
        """Goes on until a page would wait for the person."""
        for _ in range(MAX_HOPS):
            body = None if posted is None else urlencode(posted).encode()
            page = self.send(Request(url, body), posted)
            if page.status in (301, 302, 303):
                url, posted = urljoin(url, page.headers["Location"]), None
            elif form := page.form_with("SAMLRequest") or page.form_with("SAMLResponse"):
                url, posted = form.action, form.fields
            else:
                return page
        raise AssertionError(f"still being sent on after {MAX_HOPS} requests, to {url}")

    def sign_in(self, url: str, user: User) -> Page:
        form = self._login_form(url)
        credentials = {"username": user.username, "password": user.password}
        return self.open(form.action, form.fields | credentials)

    def cancel_sign_in(self, url: str) -> Page:
        form = self._login_form(url)
        return self.open(form.action, form.fields | {"cancel": form.buttons["cancel"]})

    def submit(self, page: Page, **pressed: str) -> Page:
        """Sends the form on one of Sealgate's pages."""
        form = page.form_with("csrf")
        assert form, f"no form at {page.url} ({page.status}):\n{page.text}"
        return self.open(form.action, form.fields | pressed)

    def finish_logout(self, page: Page) -> Page:
        """If this is the page that tells the apps, loads its frames and follows Continue."""
        for frame in page.elements(".//iframe"):
            url = urljoin(page.url, frame.get("src"))
            with suppress(URLError):  # A frame stays empty when its app is down.
                self.open(url)
        onward = page.elements(".//a[@id='continue']")
        return self.open(urljoin(page.url, onward[0].get("href"))) if onward else page

    def carrying(self, *parameters: str) -> Page:
        """The one request so far that carried any of these parameters."""
        found = [page for page in self.history if page.parameters.keys() & set(parameters)]
        assert len(found) == 1, f"{len(found)} requests carried {parameters}"
        return found[0]

    def _login_form(self, url: str) -> Form:
        page = self.open(url)
        form = page.form_with("password")
        assert form, f"no login form at {page.url} ({page.status}):\n{page.text}"
        return form


def download(url: str) -> bytes:
    page = Agent().send(Request(url))
    assert page.status == 200, f"{url} answered {page.status}:\n{page.text}"
    return page.body
