import uuid

import pytest
from support.servers import Service


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """One service with its own store and worker, shared by the tests that do not disturb it."""
    with Service(tmp_path_factory.mktemp("service")) as running:
        yield running


@pytest.fixture
def http(service):
    return service.http


@pytest.fixture
def new_id():
    """Return a function that makes an id no other test uses."""
    return lambda: f"t-{uuid.uuid4().hex[:12]}"
