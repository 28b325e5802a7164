"""Valid models, each with its prior and likelihood in plain SciPy and LAL.

It follows the manual, and imports nothing of gwdsl.
"""

import numpy as np

from . import hierarchies, populations, strains, tables
from .draft import Draft

# The kind of a model, by its seed.
CYCLE = [tables, populations, tables, strains, tables, hierarchies]


def kind(seed):
    return CYCLE[seed % len(CYCLE)].__name__.rpartition(".")[2]


def generate(seed, wording=0, richness=1):
    """Wordings of one seed have one likelihood, in other names, order, units and coordinates."""
    draft = Draft(seed, wording, richness)
    with np.errstate(all="ignore"):
        CYCLE[seed % len(CYCLE)].write(draft)
    draft.statements = draft.shuffled(draft.statements)
    return draft
