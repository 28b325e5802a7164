"""The built-in samplers and their options. Each imports its library only when it runs."""

from dataclasses import asdict, dataclass
from typing import ClassVar

from numpy.random import Generator

from gwdsl.parallel.journal import Journal
from gwdsl.samplers.protocol import Chain, Progress, Target
from gwdsl.samplers.sampler import Sampler, option


@dataclass(frozen=True)
class Dynesty(Sampler):
    name, meaning = "dynesty", "Nested sampling, which gives an evidence."
    gives_evidence, uses_surrogate, trace = True, True, "nested"
    weighs_modes = True
    is_pilot: ClassVar[bool] = False

    nlive: int | None = option(None, 50)  # by default 300 to 1000, or more with many parameters
    dlogz: float | None = option(None, 1e-4)  # stop when the live points could add less to ln Z
    walks: int = option(10, 1)  # the minimum steps to each new point; more are taken as needed
    n_effective: int = option(4000, 1)  # where importance sampling finishes the run
    seed: int | None = option(None, 0)

    def sample(self, target: Target, rng: Generator, progress: Progress, journal: Journal) -> Chain:
        from gwdsl.samplers.nested import run_dynesty

        settings = self.nlive, self.dlogz, self.walks, self.is_pilot
        return run_dynesty(target, rng, progress, journal, *settings)

    def pilot(self) -> Sampler:
        return _DynestyPilot(**asdict(self))


class _DynestyPilot(Dynesty):
    is_pilot = True


@dataclass(frozen=True)
class Emcee(Sampler):
    name, meaning = "emcee", "An ensemble of Markov chains, which gives no evidence."
    uses_surrogate, trace = True, "walkers"

    nwalkers: int | None = option(None, 8)  # by default 64 or 128, or more with many parameters
    n_effective: int = option(4000, 1)  # run until there are this many independent samples
    max_steps: int = option(100_000, 20)
    seed: int | None = option(None, 0)

    def sample(self, target: Target, rng: Generator, progress: Progress, journal: Journal) -> Chain:
        from gwdsl.samplers.ensemble import run_emcee

        settings = self.nwalkers, self.n_effective, self.max_steps
        return run_emcee(target, rng, progress, journal, *settings)


@dataclass(frozen=True)
class Nuts(Sampler):
    name = "nuts"
    meaning = "The No-U-Turn sampler, for many parameters. It usually gives an evidence too."
    gives_evidence, needs_gradient, trace = True, True, "walkers"

    chains: int = option(4, 2)
    warmup: int | None = option(None, 30)  # draws of each chain; by default 160, or 600 if cheap
    n_effective: int = option(1000, 1)  # of the worst parameter, in its bulk and in its tails
    max_draws: int = option(50_000, 50)  # of each chain
    target_accept: float = option(0.8, 0.3, below=1)  # the mean acceptance probability
    max_depth: int = option(10, 1, below=21)  # a trajectory has under 2^max_depth steps
    seed: int | None = option(None, 0)

    def sample(self, target: Target, rng: Generator, progress: Progress, journal: Journal) -> Chain:
        from gwdsl.samplers.nuts.chains import Chains
        from gwdsl.samplers.nuts.run import Run

        progress("Compiling the gradient", None, "")
        chains = Chains(target.density(), target.batches, rng)
        lengths = self.chains, self.warmup, self.n_effective, self.max_draws
        return Run(chains, *lengths, self.target_accept, self.max_depth).sample(progress, journal)


@dataclass(frozen=True)
class Importance(Sampler):
    name = "importance"
    meaning = "Adaptive importance sampling, which gives an evidence. If it fails, dynesty runs."
    gives_evidence, may_give_up, trace = True, True, "rounds"
    search_calls, tail = 50_000, 5e-14

    n_effective: int | None = option(None, 1000)  # by default 4000, or 2000 if L is costly
    seed: int | None = option(None, 0)

    def sample(self, target: Target, rng: Generator, progress: Progress, journal: Journal) -> Chain:
        from gwdsl.samplers.adaptive.rounds import run_adaptive

        return run_adaptive(target, rng, progress, self.n_effective, self.tail)

    def pilot(self) -> Sampler:
        return _ImportancePilot(**asdict(self))


class _ImportancePilot(Importance):
    def sample(self, target: Target, rng: Generator, progress: Progress, journal: Journal) -> Chain:
        from gwdsl.samplers.adaptive.levels import explore

        return explore(target, rng, progress)


SAMPLERS = Dynesty, Emcee, Importance, Nuts
