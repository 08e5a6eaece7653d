"""The other identity providers, set up to do the same work."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from string import Template
from tempfile import mkdtemp

from benches import sp
from benches.machine import Processes
from benches.subject import PASSWORD, SESSIONS, Subject, log_in
from harness.processes import free_port, is_listening, serving

FILES = Path(__file__).parent / "files"
ENTITY_ID = "https://idp.example.org"
HOST = "127.0.0.1"


@contextmanager
def simplesamlphp(parent: Path, keys: sp.KeyPair) -> Iterator[Subject]:
    folder, port = Path(mkdtemp(dir=parent)), free_port(HOST)
    values = {
        "folder": folder,
        "port": port,
        "workers": 2 * (os.cpu_count() or 1),
        "nginx_user": "user root;" if os.geteuid() == 0 else "",
        "idp": ENTITY_ID,
        "sp": sp.entity_id("app0"),
        "acs": sp.ACS,
        "key": keys.key,
        "certificate": keys.certificate,
        "password": PASSWORD,
    }
    for file in (FILES / "simplesamlphp").iterdir():
        (folder / file.name).write_text(Template(file.read_text()).safe_substitute(values))
    fpm = max(Path("/usr/sbin").glob("php-fpm*"))
    with (
        serving([fpm, "-F", "-R", "-y", folder / "fpm.conf"], folder / "fpm.log") as php,
        serving(["nginx", "-e", "stderr", "-c", folder / "nginx.conf"], folder / "web.log") as web,
    ):
        php.wait_until((folder / "fpm.sock").exists)
        web.wait_until(lambda: is_listening(HOST, port))
        url = f"http://{HOST}:{port}/saml2/idp/SSOService.php"
        cookies = [
            log_in(f"{url}?{sp.redirect_query('app0', url)}", "user") for _ in range(SESSIONS)
        ]
        processes = Processes((php.process.pid, web.process.pid))
        yield Subject(url, ENTITY_ID, keys.certificate.read_text(), cookies, keys, processes)


@contextmanager
def samlp(parent: Path, keys: sp.KeyPair) -> Iterator[Subject]:
    port = free_port(HOST)
    arguments = map(str, [port, keys.key, keys.certificate, ENTITY_ID, sp.ACS, SESSIONS])
    with serving(["node", FILES / "samlp.cjs", *arguments], parent / "samlp.log") as node:
        node.wait_until(lambda: is_listening(HOST, port))
        url, cookies = f"http://{HOST}:{port}/login", [f"session={n}" for n in range(SESSIONS)]
        processes = Processes((node.process.pid,))
        yield Subject(url, ENTITY_ID, keys.certificate.read_text(), cookies, keys, processes)
