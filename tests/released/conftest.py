import pytest

from tests.released.releases import RELEASES, prepare

pytest.register_assert_rewrite("tests.released.agreement")


@pytest.fixture(scope="session", params=RELEASES, ids=str)
def release(request):
    prepare(request.param)
    return request.param
