"""A Sealgate for one test alone, because its settings would disturb the tests that share one."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from harness import postgres, sealgate
from harness.sealgate import Sealgate


@contextmanager
def serve(database: str, folder: Path) -> Iterator[Sealgate]:
    with sealgate.serve(folder, **postgres.settings_for(database)) as running:
        # These fall due at the next full minute, which may be in the middle of the test.
        for task in ("sync-directory", "reconcile-scim"):
            running.apply("tasks", {"name": task, "enabled": False})
        yield running
