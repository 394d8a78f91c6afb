import pytest
from hypothesis import HealthCheck, settings

from tests.support import ROOT, shared_folder

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

# Tests on Kafka, Kubernetes and Prometheus live in these folders. Elsewhere, these fixtures start such programs.
SERVER_FOLDERS = [ROOT / "tests" / "kafka", ROOT / "tests" / "operations"]
SERVER_FIXTURES = {"browser", "installed"}


def pytest_configure(config):
    config.addinivalue_line("markers", "servers: needs a broker, a server or a browser; `make test-fast` leaves it out")


def pytest_itemcollected(item):
    if any(map(item.path.is_relative_to, SERVER_FOLDERS)) or SERVER_FIXTURES.intersection(item.fixturenames):
        item.add_marker("servers")


@pytest.fixture(scope="session")
def recordings():
    return shared_folder("recordings")


@pytest.fixture(scope="session")
def formats():
    return shared_folder("formats")
