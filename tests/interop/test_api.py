"""The admin API against its own OpenAPI document, with requests that schemathesis makes up."""

import subprocess
from pathlib import Path

from harness import nodes, postgres
from harness.api import Api
from harness.nodes import Node
from harness.processes import find_program
from harness.users import User

CHECKS = [
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_schema_conformance",
]
HOOKS = Path(__file__).parent / "harness/schemathesis_hooks.py"


def test_no_server_error_and_no_departure_from_the_document(tmp_path: Path) -> None:
    # The stricter database: it refuses a NUL, and a number that is too large for its column.
    node = Node(tmp_path, **postgres.settings_for("postgres"))
    with nodes.running(node):
        node.idp.add_user(User())
        acs = [{"url": "http://127.0.0.1/acs", "binding": "post"}]
        node.idp.apply("apps", {"id": "wiki", "entity_id": "urn:wiki", "acs": acs})
        api = Api(node.idp)
        options = {
            "url": api.url,
            "header": f"Authorization: Bearer {api.token}",
            "checks": ",".join(CHECKS),
            "phases": "examples,coverage,fuzzing",
            "max-examples": 10,
            "seed": 1,
            "max-redirects": 0,
            "request-timeout": 60,
            "suppress-health-check": "all",
            "generation-database": "none",
        }
        command = [find_program("schemathesis"), "run", f"{api.url}/openapi.json", "--no-shrink"]

        done = subprocess.run(
            command + [f"--{name}={value}" for name, value in options.items()],
            cwd=tmp_path,
            env=node.environment | {"SCHEMATHESIS_HOOKS": str(HOOKS)},
            timeout=300,
        )

        assert done.returncode == 0
        assert api.post("/roles", name="after-the-run").status == 201, "the token did not work"
