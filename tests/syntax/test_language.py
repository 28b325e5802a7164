"""What the text means: precedence, layout, units, names and imports."""

import contextlib
import math

import numpy as np
import pytest
from helpers import compiled, errors, value
from hypothesis import given, settings
from hypothesis import strategies as st

import gwdsl
from gwdsl.compiler.core.mathematics import FUNCTIONS

MATHEMATICS = [each.name for each in FUNCTIONS]


@pytest.mark.parametrize(
    "expression, expected",
    [
        ("2^3^2", 512),
        ("-2^2", -4),
        ("2^-1", 0.5),
        ("1 - 2 - 3", -4),
        ("12 / 3 / 2", 2),
        ("1 + 2 * 3^2", 19),
        ("1 < 2 < 3", 1),
        ("1 < 3 < 2", 0),
        ("not 1 > 2 and 2 > 1 or 1 > 2", 1),
        ("2 in [1, 3]", 1),
        ("if 1 != 1 then 2 else if 2 == 2 then 3 else 4", 3),
        ('if "a" == "a" then 1 else 2', 1),
        ("real(2j * 3j) + imag(conj(1 + 2j)) + abs(3 + 4j) + arg(1j)", -3 + math.pi / 2),
        ("[1, 2, 3][1] + sum([1, 2] * [3, 4]) + mean([1, 3])", 15),
        ("1_000 + .5 + 1. + 2e-1", 1001.7),
        ("100 ms + 1 min", 60.1),
        ("2 Gpc", 2000),
        ("30 deg + 1 rad", math.pi / 6 + 1),
        ("1 yr / 1 day", 365.25),
        ("20 Gpc^-3 yr^-1", 20),
        ("1 / 2 s", 0.5),
        ("3 s^2", 3),
        ("(3 s)^2", 9),
        ("sqrt(4 Hz^2) * 1 s", 2),
        ("67.7 km s^-1 Mpc^-1 * 1 Gyr", 0.0692376),
        ("min(3 Mpc, inf) + 0", 3),
        ("newton_constant * 1 Msun / speed_of_light^3", 4.925490947641267e-6),
        ("taper(1.25, 1, 1)", 1 / (1 + math.exp(4 - 4 / 3))),
        ("taper(0, 1, 1) + 2 * taper(3, 1, 1) + 4 * taper(2, 1, 0)", 6),
        ("interpolate(15 Hz, [10 Hz, 20 Hz], [1 s, 3 s])", 2),
        ('interpolate(0.5, [0, 1, 2], [0, 1, 0], kind = "cubic")', 0.6875),
        ("mod(-1, 3) + hypot(3, 4) + atan2(1 s, 1 s) + max(1, 2)", 9 + math.pi / 4),
        (" + ".join(["1"] * 2000), 2000),
    ],
    ids=lambda case: str(case)[:30],
)
def test_expressions(expression, expected):
    assert value(expression) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("name", [name for name in MATHEMATICS if hasattr(math, name)])
def test_functions_match_pythons(name):
    arguments = {"acosh": [1.3], "atan2": [0.3, -2], "hypot": [0.3, 2]}.get(name, [0.3])
    assert value(f"{name}({str(arguments)[1:-1]})") == pytest.approx(
        getattr(math, name)(*arguments)
    )


def test_lines_continue_after_an_operator_and_inside_brackets():
    preamble = (
        "let a =\n\n  1 + # why\n  2\nlet b = max(a,\n\n 0\n)\nlet c = if a > 0 then\n 4 else\n 5"
    )
    assert value("a + b + c", preamble) == 10


def test_keywords_may_name_arguments_columns_and_values():
    text = (
        "data data = table()\nparam over ~ Normal(mean = f(data = 1), sd = 1)\ndef f(data) = data\n"
    )
    model = compiled(text + "observe data.in ~ Normal(over, 1)", data={"data": {"in": [1.0]}})
    assert model.log_prior({"over": 1}) == model.log_likelihood({"over": 1}, exact=True)


def test_a_models_own_names_come_before_built_in_ones():
    assert value("exp(frequency) + λ", "def exp(x) = 2 * x\nlet frequency = 4\nlet λ = 1") == 9


@given(
    st.permutations(["param a ~ Normal(b, 1)", "param b ~ D", "let D = Normal(c, 2)", "let c = 3"])
)
def test_statement_order_does_not_matter(lines):
    expected = -math.log(4 * math.pi) - 0.5 - 0.125
    assert compiled("\n".join(lines)).log_prior({"a": 1, "b": 2}) == pytest.approx(expected)


def test_imports_count_once_and_paths_follow_the_file_that_states_them(tmp_path):
    (tmp_path / "my données").mkdir()
    (tmp_path / "my données" / "y.csv").write_text("y\n1\n")
    (tmp_path / "my données" / "data.gw").write_text('data t = table("y.csv")\nimport "../a.gw"')
    main = 'import "my données/data.gw"\nimport "./my données/data.gw"\nparam m ~ Normal(0, 1)\n'
    (tmp_path / "a.gw").write_text(main + "observe t.y ~ Normal(m, 1)", encoding="utf-8")
    assert gwdsl.compile(tmp_path / "a.gw").parameter_names == ["m"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_a_model_as_editors_save_it(tmp_path, encoding, newline):
    text = "# été\nparam\tx\xa0~ Uniform(0,\n 4)\n".replace("\n", newline)
    (tmp_path / "m.gw").write_bytes(text.encode(encoding))
    assert gwdsl.compile(tmp_path / "m.gw").log_prior({"x": 1}) == -np.log(4)


@pytest.mark.slow(ci=True)
def test_excess_is_refused_quickly():
    assert "nested too deeply" in errors("let a = " + "-(" * 3000 + "1" + ")" * 3000)
    doubling = [f"def f{i + 1}(x) = f{i}(x) + f{i}(x)" for i in range(40)]
    assert "too many operations" in errors(
        "\n".join(["def f0(x) = x", *doubling, "let a = f40(1)"])
    )


def test_a_units_power_of_thousands_of_digits_is_diagnosed():
    assert "hint:" in errors("let a = 1 s^" + "9" * 5000)


def test_an_import_of_a_loop_of_links_is_diagnosed(tmp_path):
    (tmp_path / "loop.gw").symlink_to("loop.gw")
    (tmp_path / "m.gw").write_text('import "loop.gw"')
    with pytest.raises(gwdsl.ModelError, match="m.gw:1:8: error: cannot read"):
        gwdsl.compile(tmp_path / "m.gw")


@pytest.mark.slow(ci=True)
def test_a_model_may_be_only_so_large(tmp_path):
    assert "over 1,000,000 characters" in errors("let a = [" + "1, " * 400_000 + "]")
    assert errors("1.5, 2\n" * 100_000).count("error:") == 101
    for number in range(200):
        (tmp_path / f"{number}.gw").write_text(f'import "{number + 1}.gw"')
    (tmp_path / "200.gw").write_text("param x ~ Normal(0, 1)")
    assert gwdsl.compile(tmp_path / "1.gw").parameter_names == ["x"]
    with pytest.raises(gwdsl.ModelError, match="199.gw:1:8: error: .* at most 200 files"):
        gwdsl.compile(tmp_path / "0.gw")
    for number in (1, 2):
        (tmp_path / f"{number}.gw").write_text(f'import "{number + 1}.gw" ' + "#" * 600_000)
    with pytest.raises(gwdsl.ModelError, match="already have over"):
        gwdsl.compile(tmp_path / "1.gw")


WORDS = (
    """param let def dist data observe require marginalize hyper population sampler cosmology x y
    chirp_mass f over ~ = ( ) [ ] { } , : . + - * / ^ < == in if then else and not 0 1 2.5 2j Msun s
    "a" ' $ Normal Uniform Mixture iid Dirichlet cbc table sum inf frequency""".split()
    + ["\n"] * 4
)


@given(st.lists(st.sampled_from(WORDS), max_size=25) | st.lists(st.text(max_size=5), max_size=5))
@settings(max_examples=400)
def test_any_words_give_a_model_or_placed_diagnostics(words):
    try:
        assert compiled(" ".join(words)).parameter_names is not None
    except gwdsl.ModelError as error:
        assert all(each.place and each.hint and str(each) for each in error.diagnostics)


ATOMS = "x v t t.y 0 1 -1 0.5 inf 2j true frequency chirp_mass D".split() + ['"a"', "3 s", "[]"]
NAMES = [
    *MATHEMATICS,
    *"Normal Uniform PowerLaw Gamma Poisson Binomial Tabulated iid Joint".split(),
]
NAMES += (
    "Dirichlet MultivariateNormal UniformSourceFrame LogNormal GaussianNoise cbc inject".split()
)
NAMES += "polarizations table strain segment simulate".split()
FORMS = "{}+{} {}*{} {}/{} {}^{} {}<{} [{},{}] {}[{}] Mixture({}:{}) {}.y".split()
FORMS += ["{} in [{}, 2]", "if x > 0 then {} else {}", "{} and {}", "-{}"]
EXPRESSIONS = st.recursive(
    st.sampled_from(ATOMS),
    lambda inner: (
        st.builds(
            lambda form, a, b: form.format(f"({a})", f"({b})"), st.sampled_from(FORMS), inner, inner
        )
        | st.builds(
            lambda f, a: f"{f}({', '.join(a)})", st.sampled_from(NAMES), st.lists(inner, max_size=3)
        )
    ),
    max_leaves=5,
)
STATEMENTS = ["let z = {}", "param z ~ {}", "param z[2] ~ {}", "param z, w ~ {}", "require {}"]
STATEMENTS += ["observe t.y ~ {}", "observe {} ~ D", "param z ~ D * ({}) * z^2", "param z[{}] ~ D"]
STATEMENTS += ["param z ~ Normal({}, 1)", "observe t.y ~ Normal({}, 1)", "cosmology {}"]


@pytest.mark.slow(ci=True)
@given(st.sampled_from(STATEMENTS), EXPRESSIONS)
@settings(max_examples=500)
def test_any_well_formed_statement_works_or_is_diagnosed(statement, expression):
    text = "data t = table()\nlet D = Normal(x + v[0], 1)\nparam x ~ Uniform(0, 1)\n"
    text += "param v[2] ~ Uniform(0, 1)\n" + statement.format(expression)
    with contextlib.suppress(gwdsl.ModelError):
        model = compiled(text, data={"t": {"y": [1.0, 2.0]}})
        draws = model.sample_prior(3, seed=0)
        assert np.isfinite(model.log_prior(draws)).all()
        assert model.log_likelihood(draws, exact=True).shape == (3,)
