import os
from pathlib import Path

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def kernel_cache(pytestconfig):
    """Keep compiled kernels with pytest's cache, not the user's."""
    os.environ["GWDSL_CACHE"] = str(pytestconfig.cache.mkdir("kernels"))


@pytest.fixture(scope="session", autouse=True)
def one_thread():
    """Each core has a test of its own, so BLAS's threads would only compete."""
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def cases():
    """Reference models with public data, which live beside the checkout."""
    folder = Path(__file__).parents[2] / "shared" / "cases"
    if not (folder / "gw150914.gw").exists():
        pytest.skip("the reference cases are not beside this checkout")
    return folder
