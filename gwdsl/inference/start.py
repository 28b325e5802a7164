"""Start a run, or resume it from its checkpoint."""

import secrets
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

from gwdsl.compiler.checked import Checked
from gwdsl.inference.checkpoint import Checkpoint
from gwdsl.inference.identity import functions_digest, identity
from gwdsl.inference.likelihood import Likelihood
from gwdsl.inference.plan import Plan, plan_for
from gwdsl.inference.points import whole
from gwdsl.parallel.batches import Batches
from gwdsl.parallel.journal import NO_JOURNAL, Journal
from gwdsl.parallel.pool import Pool
from gwdsl.results.result import Result
from gwdsl.samplers.protocol import Progress


def plan_and_seed(
    checked: Checked, name: str | None, seed: int | None, earlier_seed: int | None = None
) -> tuple[Plan, int]:
    """The caller's choices override the model's, which override an earlier run's."""
    seeds = seed, checked.seed, earlier_seed, secrets.randbits(32)
    return plan_for(checked, name), whole("seed", next(x for x in seeds if x is not None), 0)


def start(
    checked: Checked,
    name: str | None,
    seed: int | None,
    pool: Pool,
    progress: Progress,
    checkpoint: Checkpoint | None,
    cached: Callable[[int], Likelihood] | None = None,
    keep_cube: bool = False,
) -> Result:
    """`name` is the sampler's. `cached` gives the approximate likelihood for a seed."""
    from gwdsl.inference.run import run

    earlier = checkpoint.earlier if checkpoint else None
    plan, seed = plan_and_seed(checked, name, seed, earlier["seed"] if earlier else None)
    recording: AbstractContextManager[Journal] = nullcontext(NO_JOURNAL)
    if checkpoint:
        own = identity(checked, plan.sampler, seed) | functions_digest(checked)
        checkpoint.refuse_other(own)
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
            checked,
            likelihood,
            plan,
            seed,
            pool=pool,
            progress=progress,
            journal=journal,
            keep_cube=keep_cube,
        )
