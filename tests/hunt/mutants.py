"""Whatever its text, a model gets an answer or a diagnostic: no traceback, and no hang."""

import random
import shutil
from functools import cache
from pathlib import Path

import numpy as np

import gwdsl
from gwdsl.explain import overview
from gwdsl.inference.point_values import point_values

from .generator import generate, kind
from .mutations import mutate
from .supervisor import Disagreement

ROOT = Path(__file__).parents[2]
FOLDERS = "models", "tests/corpus"
# How often each is mutated. The costly ones are the rarer.
SOURCES = {"tables": 830, "strains": 50, "populations": 20, "tests/corpus": 95, "models": 5}
FAST_SHARE = 0.005  # of the mutants that pass `check`, which take the fast path


@cache
def written_models(folder):
    """The repository's own, but for those that need a download."""
    paths = sorted((ROOT / folder).rglob("*.gw"))
    return [(p.relative_to(ROOT), p.read_text("utf-8")) for p in paths if "public" not in p.parts]


def mutant(seed):
    """Its path, its text, and the files that it needs beside the repository's."""
    rng = random.Random(f"mutant {seed}")
    (source,) = rng.choices(list(SOURCES), SOURCES.values())
    _, donor = rng.choice(written_models(rng.choice(FOLDERS)))
    if source in FOLDERS:
        path, text = rng.choice(written_models(source))
        return path.with_name("mutant.gw"), mutate(text, donor, rng), {}
    while kind(original := rng.randrange(10**6)) != source:
        pass
    draft = generate(original, rng.randrange(2), richness=0.25)
    return Path("mutant.gw"), mutate(draft.text, donor, rng), draft.files


def show(seed):
    path, text, _ = mutant(seed)
    return f"# {path}\n{text}"


def examine(seed, folder):
    """What `gwdsl check` does, and then `gwdsl eval` at a draw from the prior."""
    path, text, files = mutant(seed)
    if len(path.parts) > 1:  # one copy of the repository's files serves every mutant of them
        folder = folder.parent
        for each in FOLDERS:
            if not (folder / each).exists():
                shutil.copytree(ROOT / each, folder / each)
    for name, content in (files | {path: text.encode()}).items():
        (folder / name).write_bytes(content)
    try:
        model = gwdsl.compile(folder / path)
    except gwdsl.ModelError as error:
        _require_explained(error.diagnostics)
        return "refused"
    _require_explained(model.warnings)
    overview.rows(model._checked), overview.notes(model._checked)
    rng = np.random.default_rng(seed)
    exact = rng.random() > FAST_SHARE
    if exact and any(term.random for term in model._checked.terms):
        return "checked"  # an exact Monte Carlo integral can take minutes
    try:
        point = model.prior_transform(rng.random((1, len(model.parameter_names))))
        likelihood = model._likelihood(exact)
        point_values(model._checked, likelihood, np.reshape(list(point.values()), (1, len(point))))
    except (gwdsl.ModelError, gwdsl.RunError):
        return "refused in eval"
    return "evaluated"


def _require_explained(diagnostics):
    for each in diagnostics:
        if not (str(each) and each.place and each.hint):
            raise Disagreement(f"this lacks a place or a hint:\n{each}")
