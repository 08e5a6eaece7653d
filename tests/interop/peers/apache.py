"""What the two SPs that run inside Apache share."""

import os
from contextlib import ExitStack
from pathlib import Path
from string import Template

from harness.processes import Server, free_port, is_listening, serving
from peers.base import FILES, Peer


class ApachePeer(Peer):
    """/welcome is a CGI script that prints its environment, where the module puts what it read."""

    port: int

    def prepare(self) -> None:
        """Picks the address, and writes the files that do not depend on the module."""
        self.port = free_port(self.options.host)
        self.url = f"http://{self.options.host}:{self.port}"
        (self.folder / "idp.xml").write_bytes(self.idp.xml)
        self.render("httpd.conf", account="User www-data\nGroup www-data" if is_root() else "")
        self.render("welcome.cgi").chmod(0o755)
        # Under root, Apache's workers are another user.
        self.folder.chmod(0o755)
        (self.folder / "idp.xml").chmod(0o644)

    def render(self, name: str, **values: str) -> Path:
        """Copies a template from `files` into the SP's folder, filling in each $name."""
        text = Template((FILES / name).read_text()).substitute(
            values,
            folder=self.folder,
            url=self.url,
            address=f"{self.options.host}:{self.port}",
            entity_id=self.entity_id,
            key=self.keys.key,
            certificate=self.keys.certificate,
        )
        file = self.folder / name
        file.write_text(text)
        file.chmod(0o644)
        return file

    def start_apache(self, cleanup: ExitStack, module_config: Path) -> Server:
        config = ["-f", str(self.folder / "httpd.conf"), "-c", f"Include {module_config}"]
        apache = cleanup.enter_context(
            serving(["apache2", "-DFOREGROUND", *config], self.folder / "apache.log")
        )
        apache.wait_until(lambda: is_listening(self.options.host, self.port))
        return apache


def is_root() -> bool:
    return os.geteuid() == 0


def environment_in(welcome_page: bytes) -> dict[str, str]:
    entries = welcome_page.decode().rstrip("\0").split("\0")
    return dict(entry.split("=", 1) for entry in entries)
