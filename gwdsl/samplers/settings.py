"""What a `sampler` statement may say."""

from dataclasses import dataclass, field
from typing import Any, ClassVar


def _option(default: float | None, least: float) -> Any:
    return field(default=default, metadata={"least": least})


@dataclass(frozen=True)
class Dynesty:
    name: ClassVar[str] = "dynesty"
    nlive: int | None = _option(None, 50)  # by default 300 to 1000, or more with many parameters
    dlogz: float | None = _option(None, 1e-4)  # stop when the live points could add less to ln Z
    walks: int = _option(10, 1)  # the fewest steps to each new point; more are taken as needed
    n_effective: int = _option(4000, 1)  # where importance sampling finishes the run
    seed: int | None = _option(None, 0)


@dataclass(frozen=True)
class Emcee:
    name: ClassVar[str] = "emcee"
    nwalkers: int | None = _option(None, 8)  # by default 64 or 128, or more with many parameters
    n_effective: int = _option(4000, 1)  # run until there are this many independent samples
    max_steps: int = _option(100_000, 20)
    seed: int | None = _option(None, 0)


Settings = Dynesty | Emcee
SAMPLERS: dict[str, type[Settings]] = {"dynesty": Dynesty, "emcee": Emcee}
