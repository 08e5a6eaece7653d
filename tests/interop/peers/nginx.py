"""nginx, with the configuration that Sealgate ships."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from harness.keys import KeyPair
from harness.processes import is_listening, serving

HOST = "127.0.0.1"
SHIPPED = Path(__file__).parents[3] / "deploy/nginx.conf"

# What a distribution's nginx.conf would supply. One process needs no second user under root.
SURROUNDINGS = """
daemon off;
master_process off;
pid nginx.pid;
events {}
http {
    access_log off;
    client_body_temp_path body;
    proxy_temp_path proxy;
    fastcgi_temp_path fastcgi;
    scgi_temp_path scgi;
    uwsgi_temp_path uwsgi;
    include sealgate.conf;
}
"""


@dataclass(frozen=True)
class Nginx:
    access_log: Path

    def requests(self) -> list[str]:
        return self.access_log.read_text().splitlines()


@contextmanager
def serve(folder: Path, port: int, nodes: Sequence[str], tls: KeyPair | None) -> Iterator[Nginx]:
    """Changes only the addresses and the paths. Without keys it speaks plain HTTP."""
    folder.mkdir()
    access_log = folder / "access.log"
    changes = {
        "server 127.0.0.1:8080;": "".join(f"server {node};" for node in nodes),
        "listen 443 ssl;": f"listen {HOST}:{port}{' ssl' if tls else ''};",
        "listen [::]:443 ssl;": "",
        "ssl_certificate /etc/ssl/certs/idp.example.org.pem;": (
            f"ssl_certificate {tls.certificate};" if tls else ""
        ),
        "ssl_certificate_key /etc/ssl/private/idp.example.org.key;": (
            f"ssl_certificate_key {tls.key};" if tls else ""
        ),
        "/var/log/nginx/sealgate.log": str(access_log),
    }
    config = SHIPPED.read_text()
    for shipped, ours in changes.items():
        assert config.count(shipped) == 1, f"{SHIPPED} no longer has {shipped}"
        config = config.replace(shipped, ours)
    (folder / "sealgate.conf").write_text(config)
    (folder / "nginx.conf").write_text(SURROUNDINGS)

    command = ["nginx", "-p", str(folder), "-c", "nginx.conf", "-e", "stderr"]
    with serving(command, folder / "nginx.log") as server:
        server.wait_until(lambda: is_listening(HOST, port))
        yield Nginx(access_log)
