"""The Chromium on PATH, driven by Playwright."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from playwright.sync_api import Browser, ConsoleMessage, Locator, Page, sync_playwright

from harness import accessibility
from harness.processes import find_program

# Sealgate is on localhost. To a browser, each IP address is another site.
SITE = "127.0.0.2"
OTHER_SITE = "127.0.0.3"
THIRD_SITE = "127.0.0.4"

FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
    "--disable-sync",
    "--no-proxy-server",
    # Blocks third-party cookies.
    "--test-third-party-cookie-phaseout",
    # No name but localhost resolves. Other sites are other loopback addresses.
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.*",
]

REPORT_VIOLATIONS = """
document.addEventListener("securitypolicyviolation", (event) =>
  console.error(`${event.effectiveDirective} blocked ${event.blockedURI}`));
"""


@contextmanager
def launch() -> Iterator[Browser]:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find_program("chromium"), args=FLAGS)
        yield browser
        browser.close()


class Tab:
    """A page that collects console errors, uncaught exceptions and policy violations."""

    def __init__(self, page: Page) -> None:
        self.page = page
        self.problems: list[str] = []
        page.add_init_script(REPORT_VIOLATIONS)
        page.on("console", self._on_console)
        page.on("pageerror", lambda error: self.problems.append(str(error)))

    def log_in(self, username: str, password: str) -> None:
        """Presses Enter, which must sign in and not cancel."""
        self.page.fill("[name=username]", username)
        self.page.fill("[name=password]", password)
        self.page.press("[name=password]", "Enter")

    def follow(self, link: str) -> None:
        self.page.get_by_role("link", name=link, exact=True).click()
        self.page.wait_for_load_state()

    def press(self, button: str) -> None:
        """A button can be there before the script that listens to it."""
        found = self.page.get_by_role("button", name=button, exact=True)
        found.wait_for()
        self.page.wait_for_load_state()
        found.click()
        self.page.wait_for_load_state()

    def field(self, label: str) -> Locator:
        return self.page.get_by_label(label, exact=True)

    def fill(self, values: Mapping[str, str]) -> None:
        for label, value in values.items():
            self.field(label).fill(value)

    def upload(self, label: str, name: str, content: bytes) -> None:
        self.field(label).set_input_files(
            {"name": name, "mimeType": "application/octet-stream", "buffer": content}
        )

    @contextmanager
    def refused_with(self, status: int) -> Iterator[None]:
        """Expects a page with this status, which Chromium logs as an error of its own."""
        logged = f"the server responded with a status of {status} "
        with self.page.expect_console_message(lambda message: logged in message.text):
            yield
        self.page.wait_for_load_state()
        self.problems.remove(next(problem for problem in self.problems if logged in problem))

    def audit(self) -> None:
        """Adds the present page's accessibility faults to the problems."""
        self.problems += accessibility.faults(self.page)

    def _on_console(self, message: ConsoleMessage) -> None:
        if message.type == "error":
            self.problems.append(f"{message.text} ({message.location['url']})")
