import pytest

from tests.service.deployment import BACKENDS


@pytest.fixture(scope="module", params=BACKENDS)
def backend(request):
    return request.param
