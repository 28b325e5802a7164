"""The built-in functions, distributions, likelihoods and samplers, gathered from their modules."""

from collections.abc import Iterable

from gwdsl.compiler import cosmologies, true_values
from gwdsl.compiler.core import arrays, calculus, interpolation, mathematics, tables
from gwdsl.compiler.core.builtins import Extension, Library
from gwdsl.compiler.population import expectations, samples, selections
from gwdsl.compiler.population.catalogs import CATALOG
from gwdsl.compiler.priors import probabilities
from gwdsl.compiler.priors.distributions import COMBINATIONS
from gwdsl.compiler.priors.families import FAMILIES
from gwdsl.compiler.priors.fields import FIELDS
from gwdsl.compiler.strain import (
    binaries,
    calibration,
    detectors,
    ringdown,
    segments,
    signals,
    time_series,
)
from gwdsl.compiler.strain.noise_models import NOISE_MODELS
from gwdsl.compiler.templates import builtins as templates
from gwdsl.samplers.built_in import SAMPLERS

_CORE = (
    mathematics,
    arrays,
    interpolation,
    calculus,
    probabilities,
    tables,
    true_values,
    cosmologies,
)
_POPULATION = samples, selections, expectations, templates
_STRAIN = time_series, detectors, segments, binaries, signals, calibration, ringdown


def library(extensions: Iterable[Extension] = ()) -> Library:
    functions = (each for m in (*_CORE, *_STRAIN, *_POPULATION) for each in m.FUNCTIONS)
    distributions = (
        *FAMILIES,
        *FIELDS,
        *NOISE_MODELS,
        ringdown.TIME_DOMAIN_NOISE,
        CATALOG,
        *COMBINATIONS,
    )
    return Library([*functions, *distributions, *SAMPLERS, *extensions])
