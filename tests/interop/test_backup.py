"""A backup moves an IdP from one database to the other, unnoticed by its SPs."""

import base64
import secrets
from contextlib import ExitStack
from pathlib import Path

import pytest

from harness import nodes, postgres
from harness.nodes import Node
from harness.users import User
from peers.base import Options
from peers.deployment import Deployment
from peers.python3_saml import Python3Saml


@pytest.mark.parametrize(("source", "target"), [("sqlite", "postgres"), ("postgres", "sqlite")])
def test_the_same_user_reaches_the_same_sp_with_the_same_name_id(
    source: str, target: str, tmp_path: Path
) -> None:
    master_key = base64.b64encode(secrets.token_bytes(32)).decode()
    node = Node(tmp_path, SEALGATE_MASTER_KEY=master_key, **postgres.settings_for(source))
    backup = tmp_path / "sealgate.backup"
    with ExitStack() as cleanup:
        with nodes.running(node):
            user, deployment = node.idp.add_user(User()), Deployment(node.idp, cleanup)
            sps = [
                deployment.add(Python3Saml, Options("rsa")),
                deployment.add(
                    Python3Saml, pairwise=True, attributes=[{"name": "mail", "from": "email"}]
                ),
            ]
            before = [sp.identity_of(user) for sp in sps]
            assert [identity.name_id == user.id for identity in before] == [True, False]
            exported = node.idp.command("export")
            node.idp.command("backup", backup)

        node.environment.pop("SEALGATE_DATABASE_URL", None)
        node.environment |= {"SEALGATE_DATA_DIR": "restored", **postgres.settings_for(target)}
        node.command("restore", backup)

        with nodes.running(node):
            assert [sp.identity_of(user) for sp in sps] == before
            assert node.idp.command("export") == exported
            with pytest.raises(RuntimeError, match="exited with 1"):
                node.command("restore", backup)
