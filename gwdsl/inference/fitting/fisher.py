"""The Fisher matrix at the best fit, and whether the normal distribution that it gives will do.

    Γ_ij = ⟨∂_i h, ∂_j h⟩ for strain, and -∂_i ∂_j ln L for other data.

The covariance is the inverse of Γ plus the prior's information, which is the curvature of a
penalty, or 1 / variance for a bounded prior. Without that, a parameter that the data leave open
would spoil the errors of all that are correlated with it (Vallisneri 2008, gr-qc/0703086).
"""

from collections.abc import Callable, Iterator

import numpy as np

from gwdsl.compiler.checked import Checked
from gwdsl.distributions.prior import Prior
from gwdsl.errors import error, listing
from gwdsl.graph.backends.interpreter import Interpreter, rows_of
from gwdsl.graph.functions import add_all
from gwdsl.graph.passes.rewriting import optimize
from gwdsl.inference.fitting.outcome import Fit
from gwdsl.inference.fitting.peak import Objective, is_bounded, peaks
from gwdsl.inference.likelihood import evaluate_columns

Function = Callable[[np.ndarray], np.ndarray]  # of points, with the shape (points, columns)

_MAX_PARAMETERS = 60
_DRAWS = 400
_STEP = 0.05  # of a parameter's error when the others are fixed
_WORST_MISFIT = 1.0  # in ln L, for the typical draw
_MOST_OUTSIDE = 0.05  # of the draws, beyond a parameter's bounds
_RIVAL, _APART = 3.0, 25.0  # another peak's depth in ln L, and its squared distance in errors


def fit(checked: Checked, seed: int) -> Fit:
    prior, rng = checked.prior, np.random.default_rng(seed)
    if not (checked.terms and prior.columns):
        raise error("a fit needs parameters and data", "add a param and an observe statement")
    if discrete := [each.name for each in prior.parameters if each.distribution.discrete]:
        hint = f"fix it with --set {discrete[0]}=..., or use gwdsl run"
        raise error(f"{discrete[0]} is discrete, so it has no Fisher error", hint)
    if len(prior.columns) > _MAX_PARAMETERS:
        message = (
            f"a fit takes at most {_MAX_PARAMETERS} parameters, and there are {len(prior.columns)}"
        )
        raise error(message, "use gwdsl run")
    objective = Objective.of(checked, seed)
    if implied := sorted(add_all(objective.terms).inputs - {p.name for p in prior.parameters}):
        raise error(f"{implied[0]} is not a declared parameter", "declare it, or use gwdsl run")
    scores, heights = peaks(objective, rng)
    ends = prior.join(objective.values(scores)[0], len(scores))

    def function(points: np.ndarray) -> np.ndarray:
        values = prior.split(_wrapped(prior, points))
        return objective.at(values, prior.log_density(values, len(points)) > -np.inf)

    spread = np.std(prior.join(prior.draw(4 * _DRAWS, rng), 4 * _DRAWS), axis=0)
    bounded = np.array([is_bounded(p) for p in prior.parameters for _ in p.columns])
    steps = _steps(function, ends[0], spread)
    best, slope, information = _expansion(checked, objective, function, ends[0], steps)
    root = _inverse_root(information + np.diag(bounded / spread**2), spread)
    # The climb stops short of the top, which one step of Newton's method reaches.
    trials = np.array([ends[0], best + root @ root.T @ slope])
    best, height = _wrapped(prior, trials)[(found := function(trials)).argmax()], found.max()

    offsets = rng.normal(size=(_DRAWS, len(best))) @ root.T
    problems = [*_poor(prior, function, best, height, offsets, information, bounded / spread)]
    if any(_is_rival(prior, x - best, root) for x in ends[heights > height - _RIVAL]):
        problems.append("the likelihood has another peak that is nearly as high")
    return _recorded(checked, objective, best, root, problems)


def _periods(prior: Prior) -> np.ndarray:
    return np.array([p.period or 0.0 for p in prior.parameters for _ in p.columns])


def _wrapped(prior: Prior, points: np.ndarray) -> np.ndarray:
    lows = prior.join(prior.transform(np.zeros((1, len(prior.columns))))[0], 1)
    with np.errstate(all="ignore"):
        return np.where(prior.periodic, lows + (points - lows) % _periods(prior), points)


def _steps(function: Function, point: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """For finite differences: along each parameter, a small part of what lowers ln L by a half."""
    steps, height = 0.01 * spread, function(point[None])[0]
    for _ in range(6):
        sides = function(np.concatenate([point + np.diag(steps), point - np.diag(steps)]))
        drops = np.where(sides > -np.inf, abs(height - sides), np.nan).reshape(2, -1)
        drops = np.nan_to_num(np.fmax(*drops), nan=1e4)
        steps = np.minimum(steps * np.sqrt(0.5 / (drops + 1e-12)).clip(0.01, 10), 0.3 * spread)
    # A GPS time has few digits to spare, so each step is one that it can take exactly.
    return np.maximum((point + _STEP * steps) - point, 4 * np.spacing(abs(point)))


def _expansion(
    checked: Checked, objective: Objective, function: Function, point: np.ndarray, steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The point, moved clear of the prior's bounds; and the slope and the information there."""
    prior, size, moves = checked.prior, len(point), np.diag(steps)
    up, down = function(np.concatenate([point + 3 * moves, point - 3 * moves])).reshape(2, size)
    point = point + 3 * steps * (1.0 * np.isinf(down) - np.isinf(up))
    around = np.concatenate([point + moves, point - moves])
    with np.errstate(invalid="ignore"):
        slope = np.nan_to_num(np.subtract(*function(around).reshape(2, size)), posinf=0, neginf=0)
    information, rest = np.zeros((size, size)), [objective.penalty]
    for term, log_likelihood in zip(checked.origins.terms.values(), objective.terms, strict=True):
        if (model := term.whitened_model()) is None:
            rest.append(log_likelihood)
            continue
        (sides,) = Interpreter(optimize([model]))(prior.split(around), 2 * size)
        derivatives = (sides[:size] - sides[size:]).reshape(size, -1) / 2
        information += (derivatives.conj() @ derivatives.T).real
    if (whole := add_all(rest)).inputs:
        i, j = np.triu_indices(size)
        corners = [point + a * moves[i] + b * moves[j] for a in (1, -1) for b in (1, -1)]
        (found,) = Interpreter(optimize([whole]))(prior.split(np.concatenate(corners)), 4 * len(i))
        curvature = np.zeros((size, size))
        curvature[i, j] = curvature[j, i] = np.array([-1, 1, 1, -1]) @ found.reshape(4, -1) / 4
        information += np.nan_to_num(curvature, posinf=0, neginf=0)
    return point, slope / (2 * steps), np.nan_to_num(information) / np.outer(steps, steps)


def _inverse_root(information: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """R, such that R Rᵀ is the covariance. Where ln L is flat, the prior's width holds."""
    scales = 1 / np.sqrt(np.maximum(np.diag(information), 1 / spread**2))
    values, vectors = np.linalg.eigh(information * np.outer(scales, scales))
    floors = np.sum((vectors * (scales / spread)[:, None]) ** 2, axis=0)
    return scales[:, None] * vectors / np.sqrt(np.where(values > floors / 100, values, floors))


def _poor(
    prior: Prior,
    function: Function,
    best: np.ndarray,
    height: float,
    offsets: np.ndarray,
    information: np.ndarray,
    inverse_widths: np.ndarray,  # of the bounded priors
) -> Iterator[str]:
    """Compare ln L with its quadratic form, at draws from the normal distribution."""
    cut = []
    for column, name in enumerate(prior.columns):
        alone = _wrapped(prior, best + offsets * (np.arange(len(best)) == column))
        outside = np.mean(prior.log_density(prior.split(alone), len(alone)) == -np.inf)
        if outside > _MOST_OUTSIDE or offsets[:, column].std() * inverse_widths[column] > 0.5:
            cut.append(name)
    if cut:
        yield f"the prior limits {listing(cut[:8] + [f'{len(cut) - 8} more'] * (len(cut) > 8))}"
    expected = np.einsum("ni,ij,nj->n", offsets, information, offsets) / 2
    misfits = abs(height - function(best + offsets) - expected)
    if (inside := misfits < np.inf).any() and (
        misfit := np.median(misfits[inside])
    ) > _WORST_MISFIT:
        yield f"within the errors, ln L departs from a parabola by about {misfit:,.1f}"


def _is_rival(prior: Prior, offset: np.ndarray, root: np.ndarray) -> bool:
    periods = np.where(prior.periodic, _periods(prior), np.inf)
    offset = np.where(prior.periodic, abs(offset) % periods, offset)
    offset = np.where(offset > periods / 2, offset - periods, offset)
    return bool((offset**2 > _APART * np.sum(root**2, axis=1)).any())


def _recorded(
    checked: Checked, objective: Objective, best: np.ndarray, root: np.ndarray, problems: list[str]
) -> Fit:
    """The errors of derived quantities are propagated linearly."""
    prior, size, step = checked.prior, len(best), 1e-2
    values = prior.split(np.vstack([best, best + step * root.T, best - step * root.T]))
    with np.errstate(all="ignore"):
        columns = evaluate_columns(checked.columns, values, 1 + 2 * size)
    errors = {}
    for name, x in columns.items():
        sides = np.abs(x[1:].reshape(2, size) - x[0]) / step
        errors[name] = float(
            np.linalg.norm(np.where(np.isnan(sides), sides[::-1], sides).mean(axis=0))
        )
    errors |= dict(zip(prior.columns, np.linalg.norm(root, axis=1).tolist(), strict=True))
    (value,) = Interpreter([add_all(objective.terms)])(rows_of(values, slice(1)), 1)[0].tolist()
    noise, warnings = checked.noise_log_evidence, []
    if problems:
        warnings = [f"the Fisher errors are unreliable: {'; '.join(problems)}; use gwdsl run"]
    return Fit(
        list(prior.columns),
        {name: float(x[0]) for name, x in columns.items()},
        errors,
        {name: column.unit for name, column in checked.columns.items()},
        root @ root.T,
        value,
        None if noise is None else value - noise,
        warnings,
    )
