"""A pool of Dask workers, which may join and leave during a run."""

import time
import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

from gwdsl.errors import RunError, error
from gwdsl.parallel.remote import RemotePool

_TIMEOUT = 15  # s, for the scheduler to answer
_REFRESH = 2.0  # s, for which the list of workers is trusted


class DaskPool(RemotePool):
    """A slot is a worker process: its threads would only wait for the GIL."""

    latency = 5e-3

    def __init__(self, address: str, note: Callable[[str], None]) -> None:
        super().__init__(None, 0)
        try:
            from distributed import Client
        except ImportError:
            hint = "install it, as with pip install distributed"
            raise error("a scheduler needs Dask, which is not installed", hint) from None
        try:
            self._client = Client(address, timeout=_TIMEOUT, set_as_default=False)
        except (OSError, TypeError, ValueError) as exc:
            hint = "give the address that dask scheduler prints, such as tcp://HOST:8786"
            raise error(f"no Dask scheduler answers at {address}: {exc}", hint) from None
        self._address, self._note = address, note
        self._workers: list[str] = []
        self._listed = -_REFRESH

    def close(self) -> None:
        self._client.close()

    def _slots(self) -> list[str]:
        try:
            if time.monotonic() > self._listed + _REFRESH:
                if not self._client.nthreads():
                    self._note(f"Waiting for a worker to join {self._address}")
                while not (workers := self._client.nthreads()):
                    time.sleep(0.2)
                self._workers, self._listed = sorted(workers), time.monotonic()
        except Exception:  # a closed client raises many kinds
            raise RunError(f"the Dask scheduler at {self._address} no longer answers") from None
        return self._workers

    def _executor_of(self, slot: str) -> Executor:
        # If that worker dies, the scheduler gives its task to another.
        return self._client.get_executor(pure=False, workers=[slot], allow_other_workers=True)

    def _dumps(self, value: Any) -> bytes:
        import cloudpickle  # it comes with Dask, and can send a notebook's functions

        return cloudpickle.dumps(value)

    def _published(self, payload: bytes) -> Any:
        """Submit it as a task: unlike scattered data, a result survives losing every worker."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(bytes, payload, pure=False)

    def _lost(self, slot: str, error: BaseException) -> str:
        self._listed = -_REFRESH
        return f"{super()._lost(slot, error)}; each worker needs gwdsl installed, and enough memory"
