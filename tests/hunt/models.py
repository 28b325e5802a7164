"""A generated model must agree with its reference, and with itself when it is said otherwise."""

import re

import numpy as np
from scipy.special import logsumexp

import gwdsl

from .generator import generate, kind
from .supervisor import Disagreement

FAST_EVERY = 11  # seeds; the fast path is compiled, which costs more than all else


def show(seed):
    return "\n".join(f"# wording {each}\n{generate(seed, each).text}" for each in (0, 1))


def examine(seed, folder):
    plain, restated = generate(seed, 0), generate(seed, 1)
    with np.errstate(all="ignore"):
        expected = np.array([plain.log_likelihood(plain.at(i)) for i in range(plain.count)])
    answers, more = [], plain.relative * np.nan_to_num(abs(expected), posinf=0).max()
    for wording, draft in enumerate((plain, restated)):
        draft.save(folder)
        draft.allow(more, more)
        try:
            model = _compiled(draft.text, folder)
        except Disagreement as refusal:
            idle = re.search(r"nothing depends on the parameter (\w+)", str(refusal))
            if idle and _is_idle(idle[1], draft):
                return f"{kind(seed)} rightly refused"
            raise
        inside = _compare_prior(model, draft, seed)
        points = draft.at(inside)
        answers.append(model.log_likelihood(points, exact=True))
        what = f"ln L in wording {wording}"
        _require_close(what, answers[-1], expected[inside], draft.tolerances["exact"])
    _require_close("ln L in the two wordings", *answers, draft.tolerances["exact"])
    if len(draft.marginalized) == 1 and draft.richness < 0.25:
        _compare_unmarginalized(model, draft, folder)
    if seed % FAST_EVERY == 0:
        fast = model.log_likelihood(points)
        _require_close("ln L on the fast path", fast, expected[inside], draft.tolerances["fast"])
    return f"{kind(seed)} agree"


def _compiled(text, folder):
    (folder / "model.gw").write_text(text, "utf-8")
    try:
        return gwdsl.compile(folder / "model.gw")
    except gwdsl.ModelError as error:
        raise Disagreement(f"a valid model is refused:\n{error}") from None


def _is_idle(name, draft):
    """As a cosmology's parameter is, where the population is in the detector frame."""
    with np.errstate(all="ignore"):
        values = [draft.log_likelihood(draft.at(0) | {name: x}) for x in draft.points[name]]
    return np.isfinite(values).all() and np.ptp(values) < 1e-12


def _compare_prior(model, draft, seed):
    """Its density, and its map from the unit cube. The answer is which points are inside it."""
    with np.errstate(all="ignore"):
        expected = np.array([draft.log_prior(draft.at(i)) for i in range(draft.count)])
    _require_close(
        "ln π",
        model.log_prior(draft.at(np.arange(draft.count))),
        expected,
        draft.tolerances["prior"],
    )
    if not draft.restricted:
        names = model.parameter_names
        cube = dict(zip(names, np.random.default_rng(seed).random(len(names)), strict=True))
        drawn = model.prior_transform(list(cube.values()))
        for name, below in draft.cumulative.items():
            with np.errstate(all="ignore"):
                share = below(drawn)
            _require_close(f"the quantile of {name}", cube[name], share, draft.tolerances["prior"])
    return np.flatnonzero(expected > -np.inf)


def _compare_unmarginalized(model, draft, folder):
    """Sampled, a parameter's posterior density integrates to that without it."""
    ((name, (nodes, weights)),) = draft.marginalized.items()
    whole = _compiled(re.sub(r"(?m)^marginalize .*", "", draft.text), folder)
    point = draft.at(0)
    marginal, joint = (
        each.log_prior(at) + each.log_likelihood(at, exact=True)
        for each, at in ((model, point), (whole, point | {name: nodes}))
    )
    what, tolerance = f"{name} marginalized and not", draft.tolerances["exact"]
    _require_close(what, marginal, logsumexp(joint, b=weights), tolerance)


def _require_close(what, found, expected, tolerance):
    if np.isnan(expected).any() or not np.allclose(found, expected, rtol=1e-11, atol=tolerance):
        found, expected = (np.ravel(each).tolist() for each in (found, expected))
        raise Disagreement(f"{what} is {found}, and not {expected} within {tolerance:.2g}")
