"""The Debian package, unpacked outside the checkout."""

from contextlib import ExitStack
from pathlib import Path

import pytest

from harness import nodes
from harness.agent import Agent
from harness.nodes import Node
from harness.processes import run
from harness.saml import PERSISTENT
from harness.sealgate import program
from harness.users import User
from peers.base import Identity
from peers.deployment import Deployment
from peers.python3_saml import Python3Saml

BUILD_DEB = Path(__file__).parents[2] / "scripts/build-deb"


@pytest.fixture(scope="module")
def package(tmp_path_factory: pytest.TempPathFactory) -> Path:
    return Path(run([BUILD_DEB, program(), tmp_path_factory.mktemp("package")]).strip())


@pytest.fixture(scope="module")
def root(package: Path) -> Path:
    run(["dpkg-deb", "--extract", package, package.parent / "root"])
    return package.parent / "root"


def test_its_program_serves_a_sign_in_with_its_settings(
    root: Path, tmp_path: Path, agent: Agent, monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.setenv("SEALGATE_BIN", str(root / "usr/bin/sealgate"))
    settings = root / "etc/sealgate/sealgate.toml"
    node = Node(tmp_path, SEALGATE_CONFIG=str(settings), SEALGATE_DATA_DIR=str(tmp_path / "data"))
    with nodes.running(node), ExitStack() as cleanup:
        user = node.idp.add_user(User())
        sp = Deployment(node.idp, cleanup).add(Python3Saml)

        agent.sign_in(sp.login_url(), user)

        assert sp.outcome(agent) == Identity(user.id, PERSISTENT, user.default_attributes())
        assert agent.open(f"{node.idp.url}/static/sealgate.css").status == 200


def test_it_holds_the_unit_and_completions_and_names_its_libraries(
    package: Path, root: Path
) -> None:
    for file in (
        "lib/systemd/system/sealgate.service",
        "usr/share/bash-completion/completions/sealgate",
        "usr/share/fish/vendor_completions.d/sealgate.fish",
        "usr/share/zsh/vendor-completions/_sealgate",
    ):
        assert "sealgate" in (root / file).read_text()
    needs = run(["dpkg-deb", "--field", package, "Depends"])
    assert "libpq" in needs
    assert "libxmlsec1" in needs
