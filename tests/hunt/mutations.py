"""Small changes to a model's text: slips of the hand, and values that nobody would mean.

A string is changed only as a whole, and none names a file outside the model's folder.
"""

import re

from gwdsl.compiler.library import library
from gwdsl.physics.names import STANDARD
from gwdsl.syntax.units import UNITS

_TOKEN = re.compile(r"""#.*|"[^"\n]*"|'[^'\n]*'|\d[\d_]*\.?\d*(?:e[+-]?\d+)?j?|\w+|[<>=!]=|\S|\n""")
_KEYWORDS = """let def dist data param hyper require population observe marginalize selection
    cosmology sampler import over if then else not in""".split()
_OPERATORS = "+ - * / ^ < <= > == != and or".split()
_MARKS = [*"()[]{},:.=~'\"$\\\n", "é"]
_NUMBERS = """0 1 2 3 -1 -2 0.5 -0.5 0.999999999999 1e-9 1e-30 1e-300 5e-324 41 1000 1e9 1e30 1e308
    -1e308 1e999 2j""".split()
_STRINGS = """ * . zero gaussian cubic signal H1 V1 K1 E1 TaylorF2 IMRPhenomD IMRPhenomPv2
    IMRPhenomXHM IMRPhenomD_NRTidalv2 AdvVirgo std/priors.gw std/masses.gw""".split(" ")
_VALUES = [
    *"0 -1 inf -inf 0/0 1j true false pi frequency [] [1] [1,2] [[1,2],[3]] [[1,0],[0,1]]".split(),
    *'"" ["H1"] none extrinsic Planck18 Sine() Normal(0,1) Poisson(3) iid(Sine())'.split(),
    *"Dirichlet([1,1]) GaussianNoise() Normal exp 1Hz 1Msun 1e-9s".split(),
]
_FORMS = [
    *"-{0} 0*{0} 1/{0} {0}^2 {0}-{0} {0}*1j {0}*1e300 {0}*1e-300 {0}*1000 {0}/1000".split(),
    *"[{0}] [{0},{0}] [{0},{1}] {0}[0] {0}[{1}] {0}.x {0}+{1} {0}*{1} {0}/{1} {0}^{1}".split(),
    *"{0}<{1} sum({0}) floor({0}) log({0}) sqrt({0}) abs({0}) max({0},{1}) iid({0})".split(),
    *"Joint({0},{0}) Mixture(1:{0},0:{0}) Mixture({1}:{0},1:{0})".split(),
    *["{0} in [0, 1]", "{0} in [{1}, inf]", "{0} * ({1} > 0)", "if {1} > 0 then {0} else {0}"],
    *["if {1} > 0 then {0} else {1}", "if true then {0} else {1}"],
]
_FUNCTIONS = sorted(library().builtins)


def statements(text):
    """Each as a list of tokens, with no comments."""
    found, depth = [[]], 0
    for token in _TOKEN.findall(text):
        depth += (token in "([{") - (token in ")]}")
        if token == "\n" and depth <= 0 and found[-1] and found[-1][-1] not in "=~+-*/":
            found.append([])
        elif not token.startswith("#") and (found[-1] or token != "\n"):
            found[-1].append(token)
    return [each for each in found if each]


def mutate(text, donor, rng):
    """`text` after one to three changes, some of which take words from the text `donor`."""
    model, other = statements(text) or [["let"]], statements(donor) or [["let"]]
    for _ in range(rng.choice([1, 1, 1, 1, 2, 3])):
        change = rng.choice([_token, _word, _word, _line, *[_number, _argument] * 3])
        for _ in range(20):  # until a statement has what this change needs
            if change(rng.choice(model), model, other, rng):
                break
    return "".join(" ".join(each) + "\n" for each in model)


def _token(tokens, model, other, rng):
    at = rng.randrange(len(tokens) + 1)
    stray = rng.choice(_MARKS + _KEYWORDS + _OPERATORS)
    old = tokens[at : at + 2]
    tokens[at : at + 2] = rng.choice([old[1:], old[:1] + old, old[::-1], [stray, *old]])
    return True


def _word(tokens, model, other, rng):
    """Put another of its kind in place of a name, a unit, an operator or a string."""
    if not (places := [i for i, x in enumerate(tokens) if x not in _MARKS and not x[0].isdigit()]):
        return False
    word = tokens[at := rng.choice(places)]
    if word[0] in "\"'":
        known = [x for each in model + other for x in each if re.fullmatch(r'"\w[^"]*"', x)]
        kind = [f'"{x.strip()}"' for x in _STRINGS] + [x for x in known if ".." not in x]
    elif tokens[at + 1 : at + 2] == ["("]:
        kind = _FUNCTIONS
    else:
        kinds = _KEYWORDS, _OPERATORS, sorted(UNITS)
        names = rng.choice([_names(model), _names(model), _names(other), sorted(STANDARD)])
        kind = next((each for each in kinds if word in each), names)
    new, everywhere = rng.choice(kind), rng.random() < 0.3
    for each in model if everywhere else []:
        each[:] = [new if x == word else x for x in each]
    tokens[at] = new
    return True


def _number(tokens, model, other, rng):
    if not (places := [i for i, x in enumerate(tokens) if re.fullmatch(r"\d[\d.]*(e-?\d+)?", x)]):
        return False
    at = rng.choice(places)
    scaled = f"{float(tokens[at]) * rng.choice([-1, 1e-3, 0.1, 0.5, 2, 10, 1e3]):.12g}"
    tokens[at] = rng.choice([scaled, rng.choice(_NUMBERS), rng.choice(_NUMBERS)])
    return True


def _argument(tokens, model, other, rng):
    """Drop, repeat, wrap or replace an argument, an element or a right-hand side."""
    if not (spans := _arguments(tokens)):
        return False
    start, end = rng.choice(spans)
    old, source = tokens[start:end], rng.choice(rng.choice([model, model, other]))
    borrowed = source[slice(*rng.choice(_arguments(source) or [(0, 1)]))]
    if (choice := rng.random()) < 0.1:
        del tokens[start : end + (tokens[end : end + 1] == [","])]
    elif choice < 0.2:
        tokens[end:end] = [",", *rng.choice([old, borrowed])]
    else:
        operands = f"({' '.join(old)})", rng.choice(_names(model))
        wrapped = [_TOKEN.findall(rng.choice(_FORMS).format(*operands))] * 2
        new = rng.choice([*wrapped, borrowed, _TOKEN.findall(rng.choice(_VALUES))])
        tokens[start:end] = new
    return True


def _line(tokens, model, other, rng):
    names = _names(model)
    match rng.randrange(6):
        case 0:
            tokens.clear()
        case 1:
            model.append(list(tokens))
        case 2:
            model.append(list(rng.choice(other)))
        case 3:
            model.append(["marginalize", rng.choice([*names, "extrinsic"])])
        case 4:
            bound = rng.choice([*names, "0"])
            model.append(["require", rng.choice(names), rng.choice(["<", ">", "=="]), bound])
        case 5:  # a parameter becomes a constant, or a constant a parameter
            value = " ".join(tokens[3:])
            fixed = f"let {{}} = {rng.choice(names + _NUMBERS)}"
            free = f"param {{}} ~ Uniform(({value}) / 2, 2 * ({value}))"
            form = free if tokens[:1] == ["let"] else fixed
            tokens[:] = _TOKEN.findall(form.replace("{}", "".join(tokens[1:2]), 1))
    return True


def _names(model):
    """Those that it declares."""
    declaring = ("let", "param", "hyper", "data", "population", "dist", "def")
    return [each[1] for each in model if len(each) > 1 and each[0] in declaring] or ["x"]


def _arguments(tokens):
    """The spans that follow a bracket, a comma or a sign of definition."""
    spans = []
    for start in (i + 1 for i, token in enumerate(tokens) if token in "([,=~:"):
        end, depth = start, 0
        while end < len(tokens) and (depth or tokens[end] not in ")]},:\n"):
            depth += (tokens[end] in "([") - (tokens[end] in ")]")
            end += 1
        spans += [(start, end)] * (end > start)
    return spans
