"""Databases in the cluster that scripts/with-postgres provides."""

import os
import secrets
from urllib.parse import urlsplit

from harness.processes import run

DATABASES = ["sqlite", "postgres"]


def create_database() -> str:
    """Returns the URL of a new, empty database. It goes away with the cluster."""
    cluster = os.environ.get("SEALGATE_TEST_POSTGRES_URL")
    if not cluster:
        raise RuntimeError("SEALGATE_TEST_POSTGRES_URL is not set: run `scripts/test interop`")
    name = f"interop_{secrets.token_hex(8)}"
    run(["psql", "--no-psqlrc", "--command", f"CREATE DATABASE {name}", cluster])
    return urlsplit(cluster)._replace(path=f"/{name}").geturl()


def settings_for(database: str) -> dict[str, str]:
    """The settings for a new, empty database of this kind."""
    return {"SEALGATE_DATABASE_URL": create_database()} if database == "postgres" else {}
