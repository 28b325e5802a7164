"""What the built-in distributions and functions mean, for a reader who does not know gwdsl."""

from collections.abc import Collection

_ON = r"\ \text{on}\ [a, b]"
_VOLUME = r"\frac{\mathrm{d}V_C}{\mathrm{d}z}"
_EITHER = r"\ \text{between $a$ and $b$, which are redshifts or luminosity distances}"

MEANINGS = {
    "Uniform": rf"(x \mid a, b) \propto 1{_ON}",
    "LogUniform": rf"(x \mid a, b) \propto 1/x{_ON}",
    "PowerLaw": rf"(x \mid n, a, b) \propto x^n{_ON}",
    "Normal": r"(x \mid \mu, \sigma) \propto \exp[-(x - \mu)^2 / 2\sigma^2]",
    "LogNormal": r"(x \mid \mu, \sigma, \mathrm{unit} = 1) \propto "
    r"x^{-1} \exp[-(\ln(x / \mathrm{unit}) - \mu)^2 / 2\sigma^2]",
    "Cauchy": r"(x \mid m, s) \propto [1 + (x - m)^2 / s^2]^{-1}",
    "StudentT": r"(x \mid \nu, m, s) \propto [1 + (x - m)^2 / \nu s^2]^{-(\nu + 1)/2}",
    "Exponential": r"(x \mid s) \propto e^{-x/s}\ \text{for $x > 0$; its rate is $1/s$}",
    "Gamma": r"(x \mid k, s) \propto x^{k-1} e^{-x/s}\ \text{for $x > 0$; its rate is $1/s$}",
    "Beta": r"(x \mid a, b) \propto x^{a-1} (1 - x)^{b-1}\ \text{on}\ [0, 1]",
    "Poisson": r"(k \mid m) = m^k e^{-m} / k!",
    "Binomial": r"(k \mid n, p) = \binom{n}{k} p^k (1 - p)^{n-k}",
    "Sine": r"(x) \propto \sin x\ \text{on}\ [0, \pi]",
    "Cosine": r"(x) \propto \cos x\ \text{on}\ [-\pi/2, \pi/2]",
    "AlignedSpin": r"(x \mid a = 1) \propto -\ln(|x| / a)\ \text{on}\ [-a, a]",
    "Tabulated": r"(x \mid u, v)\ \text{runs straight between the points $(u_j, v_j)$, normalized}",
    "UniformComovingVolume": rf"(z \mid a, b) \propto {_VOLUME}{_EITHER}",
    "UniformSourceFrame": rf"(z \mid a, b) \propto \frac{{1}}{{1 + z}} {_VOLUME}{_EITHER}",
    "Dirichlet": r"(x \mid \alpha) \propto \prod_j x_j^{\alpha_j - 1},\ \sum_j x_j = 1",
    "MultivariateNormal": r"(x \mid \mu, \Sigma) \propto "
    r"\exp[-(x - \mu)^{\mathsf{T}} \Sigma^{-1} (x - \mu) / 2]",
    "taper": r"(x, a, w) = [1 + \exp(1/u - 1/(1 - u))]^{-1}\ "
    r"\text{for $u = (x - a)/w$ in $(0, 1)$; 0 below, and 1 above}",
    "interpolate": r"(x, u, v)\ \text{joins the points $(u_j, v_j)$ by lines, or by a natural "
    r"cubic spline}",
}
_NOTATION = {
    "_{[": r"A distribution with the subscript $[a, b]$ is cut to that range, and renormalized.",
    r"\mathrm{norm}": r"$\mathrm{norm}[g]$ is $g$, normalized over its variable.",
    r"\mathbf{1}": r"$\mathbf{1}[c]$ is one where $c$ holds, and zero elsewhere.",
    r"\propto": r"A density given with $\propto$ is normalized over its variables, for each value "
    "of whatever else it depends on.",
}


def notation(functions: Collection[str], text: str) -> list[str]:
    """For the built-in `functions`, and the signs that `text` uses."""
    items = [
        rf"\item $\mathrm{{{n}}}{meaning}$" for n, meaning in MEANINGS.items() if n in functions
    ]
    notes = [note for sign, note in _NOTATION.items() if sign in "".join([text, *items])]
    listed = [r"\begin{itemize}\raggedright\setlength{\itemsep}{0pt}", *items, r"\end{itemize}"]
    return notes + listed * bool(items)
