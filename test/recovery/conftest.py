import pytest

from exec_monitor.demo.warehouse import DOMAIN
from exec_monitor.domain import load_domain
from exec_monitor.recovery.library import PlanLibrary


@pytest.fixture(scope="session")
def library():
    """The demo's warehouse. Its plans are cached from test to test."""
    return PlanLibrary(load_domain(DOMAIN))
