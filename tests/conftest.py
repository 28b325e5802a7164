import os
import shlex
import socket
import subprocess
from pathlib import Path

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from gwdsl.cli.main import main

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """`-m ci` selects the tests marked `slow(ci=True)`, less any case with a plain `slow` mark."""
    for item in items:
        if {each.kwargs.get("ci") for each in item.iter_markers("slow")} == {True}:
            item.add_marker("ci")


@pytest.fixture(scope="session", autouse=True)
def kernel_cache(pytestconfig):
    """Keep compiled kernels with pytest's cache, not the user's."""
    os.environ["GWDSL_CACHE"] = str(pytestconfig.cache.mkdir("kernels"))


@pytest.fixture(scope="session", autouse=True)
def no_network():
    """In place of GWOSC stands a port of our own, at which nothing listens."""
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"http://127.0.0.1:{closed.getsockname()[1]}"
        os.environ.update(GWOSC_SERVER_URL=address, no_proxy="127.0.0.1")
        os.environ.pop("GWDSL_DATA", None)
        yield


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


@pytest.fixture(scope="session")
def public(cases):
    """Files as their own tools wrote them."""
    return cases.parent / "data"


@pytest.fixture
def peer(tmp_path):
    """Run code under $GWDSL_PEERS, a Python that has `tests/peers.txt`. They pin an old NumPy."""
    if not (python := os.environ.get("GWDSL_PEERS")):
        pytest.skip("GWDSL_PEERS names no Python")

    def run(code):
        done = subprocess.run([python, "-c", code], cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr

    return run


@pytest.fixture
def doubles():
    """JAX in double precision. Its compiled functions are freed afterwards."""
    jax = pytest.importorskip("jax")
    with jax.enable_x64(True):
        yield
    jax.clear_caches()


@pytest.fixture
def files(tmp_path, monkeypatch):
    """Write files into an empty working directory. A dot in a file's name is given as __."""
    monkeypatch.chdir(tmp_path)

    def write(**texts):
        for name, text in texts.items():
            Path(name.replace("__", ".")).write_text(text, encoding="utf-8")

    return write


@pytest.fixture
def command(capsys):
    """Run a command line, and return its status, output and errors."""
    return lambda line: (main(shlex.split(line)), *capsys.readouterr())
