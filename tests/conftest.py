import os

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def kernel_cache(pytestconfig):
    """Keep compiled kernels with pytest's cache, not the user's."""
    os.environ["GWDSL_CACHE"] = str(pytestconfig.cache.mkdir("kernels"))
