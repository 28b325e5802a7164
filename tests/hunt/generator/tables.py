"""Models of a table's columns, with priors of every form."""

import numpy as np
from scipy import stats

from .draft import POINTS, Formula, Range
from .formulas import centred, combined, stretched, variable
from .laws import any_range, declare, expression, law, parameter, value


def write(draft):
    rng, table, columns = draft.rng, draft.name("t"), {}
    count = rng.choice([1, 2, 3, 7, 20])

    def column(values):
        columns[name := f"c{len(columns)}"] = values
        return Formula(draft.either(f"{table}.{name}", f'{table}["{name}"]'), lambda v: values)

    for _ in range(2):
        unit = rng.choice(["", "Msun", "Mpc", "s", "Hz"])
        x = centred(draft, column(draft.numbers.uniform(1, 5, count)), Range.of(1, 5, unit))
        draft.rows.append(Formula(f"sin({x})", lambda v, x=x: np.sin(x.at(v))))
    special = rng.choice([_logarithmic, _vector, _dirichlet, _correlated, _ordered, _scalar])
    used = special(draft, column, count)
    # The first term surely has a parameter, and the others may.
    signal = combined(draft, used, expression(draft, 1))
    rng.choice([_scatter, _scatter, _counts, _successes])(draft, column, count, signal)
    if rng.random() < 0.15:
        _pairs(draft, column, count)
    for _ in range(rng.choice([0, 1, 1 + (draft.richness > 0.5)])):
        span = any_range(draft)
        y = column(draft.numbers.uniform(span.inner_low, span.inner_high, count))
        _observe(draft, y, law(draft, span, 1, bounded=False))
    draft.say(f'data {table} = table("table.csv")')
    draft.table("table.csv", columns)
    draft.allow(1e-8 * count * len(draft.terms), 1e-8 * count * len(draft.terms))


def _observe(draft, y, distribution):
    draft.say(f"observe {y} ~ {distribution}")
    draft.terms.append(lambda v: distribution.log_density(y.at(v), v))


def _scatter(draft, column, count, signal):
    span = any_range(draft)
    mean = stretched(draft, signal, span.low, span.high, span.unit)
    width = value(draft, span.width / 10, span.width, span.unit)
    y = column(draft.numbers.uniform(span.low, span.high, count))
    errors = column(draft.numbers.uniform(0, span.width, count))
    sd = draft.either(f"sqrt({errors}^2 + ({width})^2)", f"hypot({width}, {errors})")
    draft.say(f"observe {y} ~ {draft.call('Normal', mean=mean, sd=sd)}")
    draft.terms.append(
        lambda v: stats.norm.logpdf(y.at(v), mean.at(v), np.hypot(errors.at(v), width.at(v)))
    )


def _counts(draft, column, count, signal):
    most = draft.rng.choice([3, 30, 3000])
    mean, k = stretched(draft, signal, 0, most, ""), column(draft.numbers.integers(0, most, count))
    cut = draft.rng.random() < 0.3
    draft.say(f"observe {k} ~ Poisson({mean})" + f" in [0, {most}]" * cut)
    draft.terms.append(
        lambda v: (
            stats.poisson.logpmf(k.at(v), mean.at(v)) - cut * stats.poisson.logcdf(most, mean.at(v))
        )
    )


def _successes(draft, column, count, signal):
    trials = draft.numbers.integers(1, 40, count)
    n, k = column(trials), column(draft.numbers.integers(0, trials + 1))
    p = stretched(draft, signal, 0, 1, "")
    draft.say(f"observe {k} ~ {draft.call('Binomial', n=n, p=p)}")
    draft.terms.append(lambda v: stats.binom.logpmf(k.at(v), trials, p.at(v)))


def _pairs(draft, column, count):
    """The bivariate normal density is that of x, times that of y given x."""
    first, second = any_range(draft), any_range(draft)
    with draft.apart_from_rows():
        mean, other = (value(draft, each.low, each.high, each.unit) for each in (first, second))
        rho = value(draft, -0.9, 0.9)
    a, b = (draft.quantity(each.width, each.unit) for each in (first, second))
    x, y = (column(draft.numbers.uniform(each.low, each.high, count)) for each in (first, second))
    cross = f"{rho} * {a} * {b}"
    covariance = f"[[({a})^2, {cross}], [{cross}, ({b})^2]]"
    draft.say(f"observe [{x}, {y}] ~ MultivariateNormal([{mean}, {other}], {covariance})")

    def log_density(v):
        r, z = rho.at(v), (x.at(v) - mean.at(v)) / first.width
        given = other.at(v) + r * second.width * z, second.width * np.sqrt(1 - r**2)
        return stats.norm.logpdf(z) - np.log(first.width) + stats.norm.logpdf(y.at(v), *given)

    draft.terms.append(log_density)


# Each of the rest declares parameters in its own way, and gives a formula between -1 and 1.


def _scalar(draft, column, count):
    span = any_range(draft)
    return centred(draft, parameter(draft, span, 1 + (draft.richness > 0.5)), span)


def _logarithmic(draft, column, count):
    """A scale, or its logarithm."""
    name, span = draft.name("p"), Range.of(1, 100, any_range(draft).unit)
    values, one = draft.numbers.uniform(1, 100, POINTS), draft.quantity(1, span.unit)
    if draft.either(True, False):
        draft.say(f"param {name} ~ LogUniform({one}, 100 * {one})")
        draft.points[name] = values
        draft.priors.append(lambda v: stats.loguniform.logpdf(v[name], 1, 100))
        return centred(draft, variable(name), span)
    draft.say(f"param {name} ~ Uniform(0, 2)")
    draft.points[name] = np.log10(values)
    draft.priors.append(lambda v: -np.log(2))
    return centred(draft, Formula(f"10^{name} * {one}", lambda v: 10 ** v[name]), span)


def _vector(draft, column, count):
    name, size, span = draft.name("p"), draft.rng.choice([1, 2, 3, count]), any_range(draft)
    values = draft.numbers.uniform(span.inner_low, span.inner_high, (POINTS, size))
    with draft.apart_from_rows():
        declare(draft, name, law(draft, span, 1), values)
    group = column(draft.numbers.integers(0, size, count))
    uses = [
        Formula(f"{name}[{group}]", lambda v: v[name][group.at(v)]),
        Formula(f"mean({name})", lambda v: v[name].mean()),
        Formula(
            f"(sum({name}) + {name}[0]) / {size + 1}", lambda v: np.r_[v[name], v[name][0]].mean()
        ),
    ]
    return centred(draft, draft.rng.choice(uses), span)


def _dirichlet(draft, column, count):
    names, alpha = [draft.name("p") for _ in range(3)], [draft.number(0.5, 4) for _ in range(3)]
    draft.say(f"param {', '.join(names)} ~ Dirichlet({alpha})")
    draft.points |= zip(names[:2], draft.numbers.dirichlet(alpha, POINTS).T, strict=False)
    draft.priors.append(lambda v: stats.dirichlet.logpdf([v[each] for each in names[:2]], alpha))
    return Formula(f"({names[0]} - {names[2]})", lambda v: 2 * v[names[0]] + v[names[1]] - 1)


def _correlated(draft, column, count):
    names = [draft.name("p") for _ in range(draft.rng.choice([2, 3, 4]))]
    mean, root = (
        draft.numbers.integers(-2, 3, len(names)),
        draft.numbers.integers(-2, 3, (4, len(names))),
    )
    covariance, order = root.T @ root + np.eye(len(names)), draft.shuffled(range(len(names)))
    arguments = mean[order].tolist(), covariance[np.ix_(order, order)].tolist()
    draft.say(f"param {', '.join(names[i] for i in order)} ~ MultivariateNormal{arguments}")
    draft.points |= zip(names, draft.numbers.normal(0, 2, (len(names), POINTS)), strict=True)
    normal = stats.multivariate_normal(mean, covariance)
    draft.priors.append(lambda v: normal.logpdf([v[each] for each in names]))
    return Formula(f"sin({' + '.join(names)})", lambda v: np.sin(sum(v[each] for each in names)))


def _ordered(draft, column, count):
    """Two of one distribution are in order half of the time."""
    span, names = any_range(draft), [draft.name("p"), draft.name("p")]
    prior = law(draft, span, 0)
    draft.say(
        f"param {', '.join(names)} ~ {draft.either(f'iid({prior})', f'Joint({prior}, {prior})')}"
    )
    draft.say(draft.either("require {} < {}", "require not {} >= {}").format(*names))
    values = draft.numbers.uniform(span.inner_low, span.inner_high, (2, POINTS))
    values[:, :-1].sort(axis=0)
    draft.points |= zip(names, values, strict=True)
    draft.priors.append(lambda v: np.log(2.0 * (v[names[0]] < v[names[1]])))
    draft.priors.append(lambda v: prior.log_density(np.array([v[each] for each in names]), v))
    draft.tolerances["prior"] += 5e-3  # the share that is left is estimated to a part in 1,000
    draft.restricted = True
    return combined(draft, *(centred(draft, variable(each), span) for each in names))
