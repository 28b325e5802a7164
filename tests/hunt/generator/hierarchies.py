"""Catalogues of one variable x: several runs and catalogues, rows for each event, and noise."""

import numpy as np
from scipy import stats
from scipy.special import expit, gammaln, logsumexp, roots_genlaguerre

from .draft import Formula, Range
from .formulas import centred, stretched, variable
from .laws import Law, any_range, law, parameter, truncated, value, weighted


def write(draft):
    draft.keyword, span = "hyper", any_range(draft, further_units=())
    x, flat = draft.name("x"), draft.name("flat")
    ends = ", ".join(str(draft.quantity(each, span.unit)) for each in (span.low, span.high))
    for index in range(draft.rng.choice([1, 1, 2])):
        _catalog(draft, f"c{index}", x, span, f"{flat}{index}", f"{x} ~ Uniform({ends})")


def _catalog(draft, stem, x, span, flat, uniform):
    rng, numbers, draft.rows = draft.rng, draft.numbers, []
    names = [f"{stem}_{i}" for i in range(rng.choice([1, 2, 4]))]
    kind = rng.choice(["shared", "covariate", "observed", "rows", "noise", "relation"])
    events, population, table = (draft.name(each) for each in ("events", "pop", "t"))
    count = 2000 if kind == "relation" else 30
    samples = numbers.uniform(span.inner_low, span.inner_high, (len(names), count))
    own = numbers.uniform(0.1, 0.9, (len(names), rng.choice([2, 12]) if kind == "rows" else 1))
    u, tilt = centred(draft, variable(x), span), parameter(draft, Range.of(-1, 1), 0)
    of_row = Formula(f"{table}.c", lambda v: own[v["#event"]])
    if kind == "covariate":
        draft.rows = [of_row]
    base = _over_rows(draft, table, of_row, span) if kind == "rows" else law(draft, span, 1)
    lean = Formula(f"({tilt} + {of_row})", lambda v: tilt.at(v) + of_row.at(v))
    lean, draft.rows = lean if kind == "covariate" else tilt, []
    density = weighted(
        base, f"{base} * exp({lean} * {u})", lambda y, v: np.exp(lean.at(v) * u.at({x: y})), span
    )
    lines, more, priors, columns = [f"{x} ~ {density}"], [], [uniform], [{x: s} for s in samples]
    factor = Formula("", lambda v: 1)
    if kind == "observed":
        lines.append(f"{of_row} ~ Normal({u} + {tilt}, 0.7)")
        factor = Formula("", lambda v: stats.norm.pdf(of_row.at(v), u.at(v) + tilt.at(v), 0.7))
    if kind == "relation":  # its posterior is a standard normal, whatever x is
        lines.append(f"{(y := draft.name('y'))} = ({u} + {tilt}) / 2")
        priors.append(f"{y} ~ Uniform(-10, 10)")
        columns = [each | {y: numbers.normal(size=count)} for each in columns]
        factor = Formula("", lambda v: 20 * stats.norm.pdf((u.at(v) + tilt.at(v)) / 2))
        draft.allow(0.3 * len(names), 0.3 * len(names))
    for name, each in zip(names, columns, strict=True):
        draft.table(f"{name}.csv", each)
    if kind not in ("shared", "relation"):
        rows = draft.shuffled(zip(np.repeat(names, own.shape[1]), own.ravel(), strict=True))
        draft.files[f"{stem}.csv"] = "".join(
            f"{a},{b}\n" for a, b in [("event", "c"), *rows]
        ).encode()
        draft.say(f'data {table} = table("{stem}.csv")')
        more.append(
            f"p_astro = {of_row}, reference = {flat}" if kind == "noise" else f"each = {table}"
        )
    for name, body in (flat, priors), (population, lines):
        draft.say(f"population {name} {{\n" + "\n".join(draft.shuffled(body)) + "\n}")
    draft.say(f'data {events} = posteriors("{stem}_*.csv", prior = {flat})')
    runs, detected = _runs(draft, stem, x, span, flat, tables=kind != "relation")
    arguments = ", ".join(draft.shuffled([*more, f"selection = {runs}", "max_variance = inf"]))
    draft.say(f"observe {events} ~ Catalog({population}, {arguments})")

    def log_likelihood(v):
        ratios = []
        for index, xs in enumerate(samples):
            at = v | {"#event": index}
            weights = np.exp(density.log_density(xs, at)) * factor.at(at | {x: xs})
            ratios.append(span.width * weights.mean() / np.sum(detected(density, at)))
        if kind != "noise":
            return np.log(ratios).sum()
        even = Law("", lambda y, v: np.full(np.shape(y), -np.log(span.width)))
        p, (counts, weights) = own[:, 0], roots_genlaguerre(8, -0.5)
        terms = np.outer(counts, p * ratios) + (1 - p) * p.sum() / detected(even, v)
        return logsumexp(np.log(terms).sum(axis=1), b=weights) - gammaln(len(p) + 0.5)

    draft.terms.append(log_likelihood)
    draft.allow(1e-7 * len(names), 2e-6 * len(names))
    if kind == "rows":
        draft.allow(1e-4 * len(names), 1e-4 * len(names))  # many fixed rows are summed on a grid
    if kind in ("shared", "observed") and rng.random() < 0.5:
        draft.say(f"observe 0.3 ~ Normal(expectation({population}, {u}^2), 0.5)")
        mean = Formula(
            "", lambda v: density.mass(span.low, span.high, v, lambda y: u.at({x: y}) ** 2)
        )
        draft.terms.append(lambda v: stats.norm.logpdf(0.3, mean.at(v), 0.5))


def _over_rows(draft, table, column, span):
    centre = stretched(draft, column, span.low, span.high, span.unit)
    width = value(draft, span.width / 4, span.width, span.unit)

    def log_density(y, v):
        each = stats.norm.pdf(np.asarray(y)[..., None], centre.at(v), width.at(v))
        return np.log(each @ column.at(v) / column.at(v).sum())

    mixed = Law(f"Mixture({column}: Normal({centre}, {width}), over = {table})", log_density)
    return truncated(mixed, *(draft.quantity(each, span.unit) for each in (span.low, span.high)))


def _runs(draft, stem, x, span, flat, tables):
    """Their text, and the detectable fraction as a function of a density and a point."""
    texts, fractions, u = [], [], centred(draft, variable(x), span)
    times = [draft.number(1e6, 3e7) for _ in range(draft.rng.choice([1, 2, 3]))]
    for index, seconds in enumerate(times):
        time, slope = draft.quantity(seconds, "s"), draft.number(1, 4)
        if tables and draft.rng.random() < 0.5:
            found = draft.numbers.uniform(span.low, span.high, 100)
            draft.table(path := f"found_{stem}{index}.csv", {x: found})
            texts.append(f'injections("{path}", prior = {flat}, total = 500, time = {time})')
            fractions.append(
                lambda d, v, at=found: np.exp(d.log_density(at, v)).sum() * span.width / 500
            )
        else:
            texts.append(f"observing_run(1 / (1 + exp({slope} * {u})), time = {time})")
            fractions.append(
                lambda d, v, k=slope: d.mass(
                    span.low, span.high, v, lambda y: expit(-k * u.at({x: y}))
                )
            )

    def detected(density, v):
        return sum(t * f(density, v) for t, f in zip(times, fractions, strict=True)) / sum(times)

    return " + ".join(draft.shuffled(texts)), detected
