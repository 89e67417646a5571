import os
import secrets
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from yieldplan.parallel import use_one_blas_thread

use_one_blas_thread()
# Tests start servers by forking, which gRPC's fork handlers can abort beside live calls.
os.environ["GRPC_ENABLE_FORK_SUPPORT"] = "0"
ROOT = Path(__file__).parent.parent

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real yield tables, which belong to others and are not in the repository."""
    folder = Path(os.environ.get("YIELDPLAN_REAL_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("no real data: set YIELDPLAN_REAL_DATA to its folder")
    return folder


@pytest.fixture(scope="session")
def postgres():
    from tests.support.postgres import Postgres

    with Postgres() as server:
        yield server


@pytest.fixture(params=["sqlite", "postgresql"])
def database_url(request, tmp_path):
    """An empty database of each kind."""
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path}/store.db"
    return request.getfixturevalue("postgres").new_database()


@pytest.fixture(scope="session")
def cluster():
    """One of every process, for the tests that do it no harm."""
    from tests.support.cluster import Cluster

    with Cluster(
        "broker", "inference", "worker", "optimizer", "gateway", lease_seconds=15
    ) as running:
        yield running


@pytest.fixture
def client(cluster):
    with cluster.client() as connected:
        yield connected


@pytest.fixture
def model(request):
    """A name that no other test uses."""
    return f"{request.node.originalname[:80]}-{secrets.token_hex(4)}"


@pytest.fixture(autouse=True)
def _no_outside_settings(monkeypatch):
    for name in list(os.environ):
        if name.startswith("YIELDPLAN_") and name != "YIELDPLAN_REAL_DATA":
            monkeypatch.delenv(name)


@pytest.fixture
def run(capfd):
    """Runs the command line in this process. Returns its exit status, output and error output."""
    from yieldplan.cli.main import main

    def command(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        return ended.value.code, *capfd.readouterr()

    return command
