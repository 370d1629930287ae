"""Keeps every test on this computer, away from robots and from the user's own store."""

import os
import signal
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import settings

from exec_monitor.assessment import Assessor
from exec_monitor.domain import load_domain
from exec_monitor.experience import Store
from exec_monitor.preemption.learning import train
from exec_monitor.preemption.signals import WRENCH
from fixtures import pressing

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER", "FASTRTPS_DEFAULT_PROFILES_FILE"):
    os.environ.pop(name, None)
os.environ["ORT_DISABLE_TELEMETRY"] = "1"
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ["ROS_DOMAIN_ID"] = str(90 + int(os.environ.get("PYTEST_XDIST_WORKER", "gw9")[2:]) % 10)

# A shell's background job ignores SIGINT, and would pass that on to the commands under test.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session", autouse=True)
def _private_folders(tmp_path_factory):
    os.environ["XDG_DATA_HOME"] = str(tmp_path_factory.mktemp("data"))
    os.environ["ROS_LOG_DIR"] = str(tmp_path_factory.mktemp("ros_log"))


@pytest.fixture
def db(tmp_path):
    return tmp_path / "experience.db"


@pytest.fixture
def store(db):
    with Store(db, create=True) as opened:
        yield opened


@pytest.fixture(scope="session")
def real_data():
    folder = Path(os.environ.get("EXEC_MONITOR_DATA", Path(__file__).parents[2] / "shared/data"))
    if not folder.is_dir():
        pytest.skip("the real data sets are absent: set EXEC_MONITOR_DATA")
    return folder


@pytest.fixture
def assessor_for(store, tmp_path):
    """Makes an assessor on the test's store from the text of a domain file."""

    def make(text):
        (tmp_path / "domain.yaml").write_text(text)
        return Assessor(store, load_domain(tmp_path / "domain.yaml"))

    return make


@pytest.fixture(scope="session")
def pressing_model():
    """Knows a push sideways for doom, in attempts of 4 s at 100 Hz in the frame `tool`."""
    examples = [
        replace(example, signal=replace(example.signal, frame="tool"))
        for example in pressing.examples(40, 4.0, 100.0)
    ]
    return train(examples, WRENCH).model


@pytest.fixture
def graph(db):
    from support.graph import Graph  # Only tests on ROS should need it.

    graph = Graph(db)
    yield graph
    graph.close()


@pytest.fixture(scope="session")
def postgres():
    from fixtures.postgres import Postgres, program_folder

    if not program_folder():
        pytest.skip("PostgreSQL is not installed")
    server = Postgres("fsync=off")
    yield server
    server.close()


@pytest.fixture
def url(postgres):
    """Of an empty database, with its password."""
    return postgres.new_database()
