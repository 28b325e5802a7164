"""A model as a likelihood and priors for `bilby.run_sampler`."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Protocol

import numpy as np
from bilby.core.likelihood import Likelihood
from bilby.core.prior import Prior, PriorDict
from bilby.core.utils import random

from gwdsl.errors import error


class _Model(Protocol):
    @property
    def parameter_names(self) -> list[str]: ...
    def log_prior(self, point: Any) -> Any: ...
    def log_likelihood(self, point: Any) -> Any: ...
    def prior_transform(self, unit_cube: Any) -> dict[str, Any]: ...


class ModelLikelihood(Likelihood):
    def __init__(self, model: _Model, noise: float | None) -> None:
        super().__init__()
        self._model, self._noise = model, math.nan if noise is None else noise

    def log_likelihood(self, parameters: Mapping[str, float] | None = None) -> float:
        return float(self._model.log_likelihood(parameters or self.parameters))

    def noise_log_likelihood(self) -> float:
        return self._noise


class Member(Prior):
    """One parameter's range. Its prior may be conditional, so only the joint has a density."""

    def rescale(self, val: Any) -> Any:
        hint = "choose a sampler that takes the prior whole, such as nestle or emcee"
        raise error(f"the prior of {self.name} was asked for alone", hint)

    prob = ln_prob = cdf = rescale


class ModelPriors(PriorDict):
    def __init__(
        self, model: _Model, members: Mapping[str, Member], ranges: dict[str, Any] | None = None
    ) -> None:
        self._unedited = model
        super().__init__(dict(members))
        self._ranges = ranges or self._current_ranges()

    def _current_ranges(self) -> dict[str, Any]:
        return {n: isinstance(x, Member) and (x.minimum, x.maximum) for n, x in self.items()}

    @property
    def _model(self) -> _Model:
        """The model, unless the priors were edited: it would silently ignore the edit."""
        if self._current_ranges() != self._ranges:
            hint = "change the model; to pin a parameter, compile it with constants={name: value}"
            raise error("these priors are the model's own, and have been edited", hint)
        return self._unedited

    def copy(self) -> "ModelPriors":
        return ModelPriors(self._unedited, self, self._ranges)

    def __reduce__(self) -> tuple[Callable[..., "ModelPriors"], tuple[Any, ...]]:
        return ModelPriors, (self._unedited, dict(self), self._ranges)

    def rescale(self, keys: Iterable[str], theta: Any) -> list[Any]:
        cube = dict(zip(keys, theta, strict=True))
        ordered = np.stack([cube[name] for name in self._model.parameter_names], axis=-1)
        point = self._model.prior_transform(ordered)
        return [point[name] for name in cube]

    def sample_subset(self, keys: Iterable[str] = (), size: int | None = None) -> dict[str, Any]:
        shape = *(() if size is None else (size,)), len(self._model.parameter_names)
        point = self._model.prior_transform(random.rng.random(shape))
        return {name: point[name] for name in keys}

    def ln_prob(self, sample: Mapping[str, Any], axis: int | None = None, **unused: Any) -> Any:
        point = {name: np.asarray(sample[name]) for name in self._model.parameter_names}
        logs = self._model.log_prior(point)
        return np.sum(logs) if axis is None else logs

    def prob(self, sample: Mapping[str, Any], axis: int | None = None, **unused: Any) -> Any:
        return np.exp(self.ln_prob(sample, axis))

    def _get_json_dict(self) -> dict[str, Any]:
        """A saved result holds the ranges alone, so that it opens without gwdsl."""
        ranges = {name: Prior(**each.get_instantiation_dict()) for name, each in self.items()}
        return PriorDict(ranges)._get_json_dict()


def priors(model: _Model, supports: Mapping[str, Mapping[str, Any]]) -> ModelPriors:
    members = {}
    for name in model.parameter_names:
        support = supports.get(name, {})
        members[name] = Member(
            name,
            minimum=support.get("lower", -math.inf),
            maximum=support.get("upper", math.inf),
            boundary="periodic" if support.get("periodic") else None,
        )
    return ModelPriors(model, members)
