"""A run's kind of selection, and the variables that a catalogue's population does not model."""

from enum import Enum

from gwdsl.graph.backends.interpreter import value_of
from gwdsl.likelihoods.population.catalog import Catalog
from gwdsl.likelihoods.population.recycling.sample_weights import Recycled
from gwdsl.likelihoods.population.selection.runs import Run
from gwdsl.likelihoods.population.selection.snr_threshold import Threshold


class Selected(Enum):
    NONE = "no selection"
    INJECTIONS = "found injections"
    THRESHOLD = "a threshold on the signal-to-noise ratio"
    VOLUMES = "a table of sensitive volumes"
    EXPRESSION = "a detection probability"


def selected_by(run: Run) -> Selected:
    if isinstance(selection := run.selection, Recycled):
        return Selected.INJECTIONS
    if isinstance(selection, Threshold):
        return Selected.THRESHOLD
    if run.over:
        return Selected.VOLUMES
    certain = not selection.probability.inputs and value_of(selection.probability) == 1
    return Selected.NONE if certain else Selected.EXPRESSION


def unmodelled(catalog: Catalog) -> list[str]:
    return [name for factor in catalog.partition.physical for name in factor.names]
