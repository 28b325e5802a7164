"""The LaTeX says what the model does, and compiles."""

import re
from pathlib import Path

import pytest
import unusual
from helpers import compiled, event
from texts import SHIPPED
from typesetting import typeset

import gwdsl
from gwdsl.compiler.library import library
from gwdsl.explain.latex.definitions import Definitions
from gwdsl.explain.latex.glossary import notation
from gwdsl.explain.outline import Outline

ROOT = Path(__file__).parents[2]


def latex(model):
    """Less what only guides the breaking of lines."""
    return re.sub(r"\\allowbreak|\\\*|\\,| ", "", model.explain().latex())


def row(text, name):
    (found,) = (line for line in text.split("\n") if name in line.split("&")[0] and "&" in line)
    return found.removesuffix(r"\\").split("&")[1:]


def test_only_what_is_used_is_defined():
    text = latex(gwdsl.compile("models/population.gw"))
    assert r"\mathrm{PowerLawPeak}(m\mid\alpha" in text and "MultiPeak" not in text
    assert r"\mathrm{PowerLawRedshift}(z\mid\kappa" in text and "Madau" not in text
    assert r"p(q\midm_1^{\rmsource})=\mathrm{PowerLaw}" in text
    assert r"N_{\rminj}=4000000" in text and "N=42" in text and r"N_{\rmexp}^N" not in text
    # The sampling prior belongs with the data, and not with the population that is fitted.
    assert text.index("holes}}") < text.index("{Data}") < text.index(r"p_{\mathrm{sampling")


def test_the_table_of_priors_has_what_was_set():
    source = """let top = 2 Gpc
        param luminosity_distance ~ Uniform(0, top)
        param a, b ~ iid(Normal(0, 1) in [-1, 1])
        hyper H0 ~ Uniform(50 km s^-1 Mpc^-1, 90 km s^-1 Mpc^-1)"""
    text = latex(compiled(source, constants={"top": "3 Gpc", "a": "1 / 4", "H0": 70}))
    assert r"\mathrm{top}=3000\mathrm{Mpc}" in text and "Gpc" not in text
    assert row(text, r"\texttt{a}") == ["$=0.25$", "", "fixed"]
    assert row(text, r"\texttt{b}") == [r"$\mathrm{Normal}_{[-1,1]}(0,1)$", "", "sampled"]
    assert row(text, "H_0")[0] == r"$=70\mathrm{km}\mathrm{s}^{-1}\mathrm{Mpc}^{-1}$"
    assert row(text, "d_L")[1:] == [r"$\mathrm{Mpc}$", "sampled"]


@pytest.mark.parametrize(
    "prior, density",
    [
        ("Uniform(0, 1) * x^2", r"p(x)\propto\mathrm{Uniform}(x\mid0,1)x^{2}"),
        (
            "Mixture(f: Sine(), 1 - f: Cosine())",
            r"p(x)=f\mathrm{Sine}(x)+{(1-f)}\mathrm{Cosine}(x)",
        ),
        ("Mixture(f: Sine(), 2: Cosine())", r"p(x)\proptof\mathrm{Sine}(x)+2\mathrm{Cosine}(x)"),
        ("Mixture(1: Sine() * x, 2: Sine())", r"1\mathrm{norm}[\mathrm{Sine}(x)x]+2"),
        ("(Sine() * x) in [1, 2]", r"\propto\mathrm{Sine}(x)x\mathbf{1}[x\in[1,2]]"),
    ],
)
def test_each_density_is_normalized_where_the_language_normalizes_it(prior, density):
    assert density in latex(compiled(f"let f = 0.3\nparam x ~ {prior}"))


def test_the_integrals_are_those_of_the_model():
    def text(*names):
        return latex(compiled(event(marginalize=names)))

    assert r"\int" not in text() and r"\langled_k-h_k,d_k-h_k\rangle_k" in text()
    both = text("phase", "luminosity_distance")
    assert r"p(d_L,\phi)\mathrm{d}d_L\mathrm{d}\phi" in both and "I_0" in both
    assert row(both, r"\phi")[2] == "marginalized" and row(both, "t_c")[2] == "sampled"
    assert "I_0" not in text("geocent_time")


def test_the_integral_over_phase_has_a_fixed_scale_of_the_noise():
    text = event(marginalize=["phase"])
    assert "scaled$S_k$" not in latex(compiled(text))
    assert "scaled$S_k$" in latex(compiled(text.replace("(signal)", "(signal, psd_scale = 2)")))


def test_a_list_of_columns_is_several_variables_and_a_list_of_numbers_is_rows():
    source = 'data t = table("t")\nparam m ~ Normal(0, 1)\nobserve [t.x, t.y] ~ iid(Cauchy(m, 1))'
    text = latex(compiled(source, data={"t": {"x": [1.0, 2.0], "y": [3.0, 4.0]}}))
    assert r"\mathrm{Cauchy}(t.\mathrm{x}\midm,1)\mathrm{Cauchy}(t.\mathrm{y}\midm,1)" in text
    assert "The3rows" in latex(compiled("param m ~ Sine()\nobserve [1, 2, 3] ~ Normal(m, 1)"))
    assert "rows" not in latex(compiled("param m ~ Sine()\nobserve [1] ~ Normal(m, 1)"))


def test_every_form_of_the_language_compiles(tmp_path):
    source = unusual.MODELS["table_set"]().explain().latex()
    assert "unused" not in source
    glossary = "\n".join(notation(library().builtins.values(), ""))
    text = typeset(source.replace(r"\end{document}", glossary + "\n\\end{document}"), tmp_path)
    assert "U+8CEA" in text and "marginalized" not in text and "AlignedSpin" in text


@pytest.mark.slow
@pytest.mark.parametrize(
    "path",
    [
        p
        for p in SHIPPED
        if p.name not in ("survey.gw", "nearby.gw", "common.gw", "black_holes.gw")
        and p.parent.name != "public"
        and "results(" not in p.read_text()  # it has no likelihood until its events are run
    ]
    + sorted((ROOT / "tests" / "corpus" / "good").glob("*.gw")),
    ids=lambda path: path.name,
)
def test_a_shipped_model_compiles(path, tmp_path):
    explained(gwdsl.compile(path), tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("name", unusual.MODELS)
def test_an_unusual_model_compiles(name, tmp_path):
    explained(unusual.MODELS[name](), tmp_path)


@pytest.mark.slow
def test_a_large_model_compiles(tmp_path):
    lines = [f"param p{i} ~ Normal({f'p{i - 1}' if i % 50 else 0}, 1)" for i in range(150)]
    terms = " + ".join(f"p{i} * {i + 1}" for i in range(150))
    explained(compiled("\n".join([*lines, f"observe 1 ~ Normal({terms}, 1)"])), tmp_path)


@pytest.mark.slow
def test_the_reference_cases_compile(cases, tmp_path):
    # The folder also holds cases for constructs that the language does not have.
    patterns = "eight_schools gwtc3 posteriordb_* gw150914 gw150914_[cdet]* gw150914_p[hr]*"
    for path in sorted(each for name in patterns.split() for each in cases.glob(f"{name}.gw")):
        explained(gwdsl.compile(path), tmp_path)


@pytest.mark.slow
def test_the_standard_library_compiles(tmp_path):
    imports = (f'import "std/{path.name}"' for path in (ROOT / "models" / "std").glob("*.gw"))
    model = compiled("\n".join(imports))
    definitions = Definitions(Outline(model._checked))
    stated = [text for s in model._checked.document.statements for text in definitions.stated(s)]
    source = model.explain().latex().replace(r"\end{document}", "\n".join(stated))
    assert "GaussianEffectiveSpins" in typeset(source + "\n\\end{document}", tmp_path)


def explained(model, folder):
    explanation = model.explain()
    assert "Likelihood" in typeset(explanation.latex(), folder)
    explanation.save(folder / "graph.svg", overwrite=True)
    assert all(name.split("[")[0] in str(explanation) for name in model.parameter_names)
