"""Start a run, or resume it from its checkpoint."""

import secrets
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace

from gwdsl.compiler.checked import Checked
from gwdsl.errors import error, nearest
from gwdsl.inference.checkpoint import Checkpoint
from gwdsl.inference.identity import functions_digest, identity
from gwdsl.inference.likelihood import Likelihood
from gwdsl.inference.points import whole
from gwdsl.parallel.batches import Batches
from gwdsl.parallel.journal import NO_JOURNAL, Journal
from gwdsl.parallel.pool import Pool
from gwdsl.results.result import Result
from gwdsl.samplers.protocol import Progress
from gwdsl.samplers.sampler import Sampler


def sampler_and_seed(
    checked: Checked, name: str | None, seed: int | None, earlier_seed: int | None = None
) -> tuple[Sampler, int]:
    """The caller's choices override the model's, which override an earlier run's."""
    sampler, samplers = checked.sampler, checked.library.samplers
    if name is not None and name != sampler.name:
        if name not in samplers:
            raise error(f"there is no sampler {name}", nearest(str(name), samplers))
        sampler = replace(samplers[name](), seed=sampler.seed)
    seeds = seed, sampler.seed, earlier_seed, secrets.randbits(32)
    return sampler, whole("seed", next(each for each in seeds if each is not None), 0)


def start(
    checked: Checked,
    name: str | None,
    seed: int | None,
    pool: Pool,
    progress: Progress,
    checkpoint: Checkpoint | None,
    cached: Callable[[int], Likelihood] | None = None,
) -> Result:
    """`name` is the sampler's. `cached` gives the approximate likelihood for a seed."""
    from gwdsl.inference.run import run

    earlier = checkpoint.earlier if checkpoint else None
    sampler, seed = sampler_and_seed(checked, name, seed, earlier["seed"] if earlier else None)
    recording: AbstractContextManager[Journal] = nullcontext(NO_JOURNAL)
    if checkpoint:
        checkpoint.refuse_other(own := identity(checked, sampler, seed) | functions_digest(checked))
        recording = checkpoint.recording(own)
        if earlier:
            progress(f"Resuming from {checkpoint.path}", None, "")
    with recording as journal:
        progress("Preparing the likelihood", None, "")
        if checkpoint or pool.size > 1 or not cached:  # a journal must see every step each time
            likelihood = Likelihood.fast(checked, seed, Batches(pool, journal))
        else:
            likelihood = cached(seed)
        return run(
            checked, likelihood, sampler, seed, pool=pool, progress=progress, journal=journal
        )
