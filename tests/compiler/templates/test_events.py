"""`event name = model(...)`, against the same models written out in one file, or in closed form."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from helpers import EVENT, compiled, errors, event, log_ratio, warnings_of
from scipy import stats

import gwdsl

MODELS = Path(__file__).parents[3] / "models" / "catalog"
POINT = """
let y = 1
let centre = 0
let width = 1
param x ~ Normal(centre, width)
param shift ~ Uniform(-1, 1)
let total = x + shift
observe y ~ Normal(total, 0.5)
"""
PAIR = """
param shift ~ Normal(0, 1)
event a = model("point.gw", shift = shift)
event b = model("point.gw", shift = 2 * shift, y = 3, centre = a.x)
"""
FLAT = """
param shift, a_x ~ iid(Normal(0, 1))
param b_x ~ Normal(a_x, 1)
observe 1 ~ Normal(a_x + shift, 0.5)
observe 3 ~ Normal(b_x + 2 * shift, 0.5)
"""


@pytest.fixture(autouse=True)
def point(files):
    files(point__gw=POINT)


def same_densities(model, flat, seed=0):
    rows = np.random.default_rng(seed).normal(size=(5, len(flat.parameter_names)))
    np.testing.assert_allclose(model.log_prior(rows), flat.log_prior(rows), atol=3e-3)
    for exact in (True, False):
        np.testing.assert_allclose(
            model.log_likelihood(rows, exact=exact), flat.log_likelihood(rows)
        )
    return rows


def test_a_pair_is_the_model_written_out():
    model, flat = compiled(PAIR), compiled(FLAT)
    assert model.parameter_names == ["shift", "a.x", "b.x"] and not model.warnings
    rows = same_densities(pickle.loads(pickle.dumps(model)), flat)
    np.testing.assert_allclose([*model.gradient(rows).values()], [*flat.gradient(rows).values()])
    draws = model.sample_prior(50, seed=1)
    np.testing.assert_allclose(draws["b.total"], draws["b.x"] + 2 * draws["shift"])
    np.testing.assert_allclose(draws["b.shift"], 2 * draws["shift"])


def test_in_jax(doubles):
    rows = np.random.default_rng(0).normal(size=(3, 3))
    expected = compiled(FLAT).log_likelihood(rows)
    np.testing.assert_allclose(compiled(PAIR).to_jax().log_likelihood(rows), expected)


@pytest.mark.parametrize("sampler", ["importance", pytest.param("nuts", marks=pytest.mark.slow)])
def test_its_evidence_is_the_closed_form(sampler, tmp_path):
    design = np.array([[1, 1, 0], [2, 1, 1]])
    exact = stats.multivariate_normal(cov=design @ design.T + 0.25 * np.eye(2)).logpdf([1, 3])
    result = compiled(PAIR).run(seed=1, sampler=sampler)
    assert abs(result.log_evidence - exact) < 4 * result.log_evidence_error < 0.3
    result.save("pair.h5")
    gwdsl.report("pair.h5", "pair.html")
    assert "let total = x + shift" in Path("pair.html").read_text()


def test_a_name_of_the_outer_model_hides_none_of_an_events():
    text = 'param x ~ Normal(0, 1)\nevent a = model("point.gw", shift = x)'
    flat = "param x, own ~ iid(Normal(0, 1))\nobserve 1 ~ Normal(own + x, 0.5)"
    same_densities(compiled(text), compiled(flat))


def test_requirements_and_priors_may_join_events():
    text = """event a = model("point.gw", shift = 0)
    event b = model("point.gw", shift = 0, y = 2)
    param z ~ Normal(a.x - b.x, 1)
    require a.x < b.x
    observe 0 ~ Normal(z, 1)"""
    flat = """param z ~ Normal(u - v, 1)
    param u, v ~ iid(Normal(0, 1))
    require u < v
    observe 1 ~ Normal(u, 0.5)
    observe 2 ~ Normal(v, 0.5)
    observe 0 ~ Normal(z, 1)"""
    assert np.isfinite(
        compiled(flat).log_prior(same_densities(compiled(text), compiled(flat)))
    ).any()


def test_an_event_sees_the_requirements_on_what_it_is_given():
    text = 'param w ~ Normal(0, 1)\nevent a = model("point.gw", width = w, shift = 0)'
    assert "in a: " in errors(text)
    assert compiled(text + "\nrequire w > 0").sample_prior(9, seed=0)["w"].min() > 0


def test_events_nest(files):
    files(pair__gw=PAIR)
    model = compiled('event p = model("pair.gw")\nlet twice = 2 * p.b.x')
    assert model.parameter_names == ["p.shift", "p.a.x", "p.b.x"]
    same_densities(model, compiled(FLAT))
    draws = model.sample_prior(3, seed=0)
    np.testing.assert_allclose(draws["twice"], 2 * draws["p.b.x"])


def test_arrays_tables_and_functions_reach_an_event(files):
    files(
        group__gw="""data rows = table("absent.csv")
        let mean = 0
        param effect[rows] ~ Normal(mean, 1)
        param weights[2] ~ Dirichlet([1, 2])
        observe rows.y ~ Normal(bent(effect) * weights[0], 1)"""
    )
    text = 'param m ~ Normal(0, 1)\nevent a = model("group.gw", mean = m)\n'
    text += 'event b = model("group.gw", mean = -m)'
    data = {"a.rows": {"y": [1.0, 2.0]}, "b.rows": {"y": [0.0, 1.0, 5.0]}}
    model = compiled(text, data=data, functions={"bent": np.sinh})
    at = {name: x[0] for name, x in model.sample_prior(1, seed=2).items()}
    log_prior, log_likelihood = stats.norm.logpdf(at["m"]), 0
    for name, mean in ("a", at["m"]), ("b", -at["m"]):
        y, weight = data[f"{name}.rows"]["y"], at[f"{name}.weights[0]"]
        effects = np.array([at[f"{name}.effect[{i}]"] for i in range(len(y))])
        log_prior += stats.norm.logpdf(effects, mean).sum() + stats.beta(1, 2).logpdf(weight)
        log_likelihood += stats.norm.logpdf(y, np.sinh(effects) * weight).sum()
    assert model.log_prior(at) == pytest.approx(log_prior)
    assert model.log_likelihood(at) == pytest.approx(log_likelihood)


def test_an_events_name_may_be_set():
    model = compiled(PAIR, constants={"a.y": 5, "b.x": 0.5})
    assert model.parameter_names == ["shift", "a.x"]
    assert model.log_likelihood([0, 0]) == pytest.approx(stats.norm.logpdf([5, 2.5], 0, 0.5).sum())


def test_event_is_still_a_name():
    text = "param event ~ Normal(0, 1)\ndef model(x) = x\nlet results = 1\n"
    text += "observe results ~ Normal(model(\nevent\n), 1)"
    assert compiled(text).parameter_names == ["event"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('event a = model("point.gw", shifted = 1)', "1:39: error: in a: shifted is set, and"),
        ('event a = model("absent.gw")', "absent.gw"),
        ("event a = 1", "an event is a model(...)"),
        ('let a = model("point.gw")', "only in an event statement"),
        ('event a = model("point.gw", 1)', "values by name"),
        ('event a = model("point.gw", y = 1, y = 2)', "y is given twice"),
        ('event a = model("point.gw", y = 1 s)', "in a: expected a pure number"),
        ('event a = model("point.gw", y = Normal(0, 1))', "not a distribution"),
        ('event a = model("point.gw", shift = a.x)', "a depends on itself"),
        ('event a = model("point.gw")\nlet b = a.z', "2:11: error: in a: z is not declared"),
        ('event a = model("point.gw")\nlet b = a + 1', "as in a.ra"),
        ('event ra = model("point.gw")', "ra is a standard name"),
        (
            'param u ~ Normal(0, 1)\nevent a = model("point.gw")',
            "nothing depends on the parameter u",
        ),
    ],
)
def test_errors(text, expected):
    assert expected in errors(text)


def test_a_model_cannot_include_itself(files):
    files(one__gw='event a = model("two.gw")', two__gw='\nevent b = model("one.gw")')
    with pytest.raises(gwdsl.ModelError, match=r"two.gw:2:\d+.*one.gw -> two.gw -> one.gw"):
        gwdsl.compile("one.gw")


def test_what_does_not_carry_over_gets_a_warning(files):
    files(own__gw=POINT + "sampler emcee")
    found = warnings_of('event a = model("own.gw")\ncosmology Planck18')
    assert any("sampler of a" in x for x in found) and any("default cosmology" in x for x in found)


def test_explanations(command, files):
    files(pair__gw=PAIR)
    assert "Likelihood of b.y" in command("explain pair.gw")[1]
    explanation = gwdsl.compile("pair.gw").explain()
    assert "b.x" in explanation.dot() and explanation.latex().count("The event") == 2


@pytest.mark.slow(ci=True)
class TestStrain:
    FREE = "chirp_mass", "luminosity_distance", "phase", "geocent_time"

    def templates(self, files, **options):
        text = event(self.FREE, self.FREE[1:], **options).replace("seed = 1", "seed = seed")
        files(one__gw=text + "\nlet seed = 1")

    def test_each_keeps_its_marginalization_and_its_binning(self, files):
        self.templates(files)
        text = f"param chirp_mass ~ {EVENT['chirp_mass'][0]}\n" + "".join(
            f'event {name} = model("one.gw", chirp_mass = chirp_mass, seed = {seed})\n'
            for seed, name in enumerate("ab", 1)
        )
        model, at = compiled(text), {"chirp_mass": np.array([29.5, 30.2])}
        alone = [gwdsl.compile("one.gw", constants={"seed": seed}) for seed in (1, 2)]
        assert model.parameter_names == ["chirp_mass"]
        for exact in (True, False):
            expected = sum(log_ratio(each, at) for each in alone)
            np.testing.assert_allclose(log_ratio(model, at, exact), expected, atol=0.02)
        assert model._fast.method.count("heterodyned") == 2
        assert any("is also observed" in each.message for each in model.warnings)

    def test_a_parameter_that_another_event_needs_is_sampled(self, files):
        self.templates(files)
        text = 'event a = model("one.gw")\nlet far = 2 * a.luminosity_distance\n'
        assert compiled(text).parameter_names == ["a.chirp_mass"]
        text += 'event b = model("one.gw", seed = 2, luminosity_distance = far)'
        model = compiled(text)
        assert model.parameter_names == ["a.chirp_mass", "a.luminosity_distance", "b.chirp_mass"]

        def alone(seed, mass, distance):
            constants = {"seed": seed, "luminosity_distance": distance}
            return log_ratio(gwdsl.compile("one.gw", constants=constants), [mass])

        expected = alone(1, 30, 900) + alone(2, 29, 1800)
        assert log_ratio(model, [30, 900, 29]) == pytest.approx(expected, abs=0.005)
        assert log_ratio(model, [30, 900, 29], False) == pytest.approx(expected, abs=0.05)

    def test_source_frame_masses_keep_their_prior(self, files):
        text = event(self.FREE, self.FREE[1:]).replace("seed = 1", "seed = seed")
        text = text.replace("param chirp_mass ", "param chirp_mass_source ")
        text = text.replace("chirp_mass = 30.0", "chirp_mass_source = 27")
        files(one__gw=text + "\nlet seed = 1\nrequire chirp_mass_source * (1 + redshift) < 42 Msun")
        model = compiled('event a = model("one.gw")\nevent b = model("one.gw", seed = 2)')
        alone = [gwdsl.compile("one.gw", constants={"seed": seed}) for seed in (1, 2)]
        assert model.parameter_names == ["a.chirp_mass", "b.chirp_mass"]
        for method in ("log_prior", "log_likelihood"):
            parts = (getattr(x, method)([m]) for x, m in zip(alone, (34, 35), strict=True))
            assert getattr(model, method)([34, 35]) == pytest.approx(sum(parts), abs=0.01)
        drawn = model.prior_transform(np.random.default_rng(0).random((300, 2)))["b.chirp_mass"]
        assert stats.ks_2samp(drawn, alone[0].sample_prior(4000, 0)["chirp_mass"]).pvalue > 1e-3


def test_two_catalogues_share_a_hyper_parameter(files):
    rng = np.random.default_rng(0)
    files(
        survey__gw="""data events = posteriors(prior = flat)
        population flat { x ~ Uniform(-20, 20) }
        hyper mu ~ Normal(0, 3)
        hyper sd ~ Uniform(0.5, 2)
        population p { x ~ Normal(mu, sd) }
        observe events ~ Catalog(p)
        selection none"""
    )
    events = {n: [{"x": rng.normal(rng.normal(1), 1, 400)} for _ in range(4)] for n in "ab"}
    text = "hyper mu ~ Normal(0, 3)\n"
    text += "".join(f'event {n} = model("survey.gw", mu = mu)\n' for n in "ab")
    model = compiled(text, data={f"{n}.events": each for n, each in events.items()})
    alone = (gwdsl.compile("survey.gw", data={"events": each}) for each in events.values())
    expected = sum(x.log_likelihood([0.7, sd]) for x, sd in zip(alone, (1, 1.5), strict=True))
    assert model.log_likelihood([0.7, 1, 1.5]) == pytest.approx(expected)
    assert model.run(seed=1).weighted_samples.keys() >= {"a.variance", "b.variance"}


@pytest.mark.slow
def test_a_lensed_pairs_evidence_is_that_of_an_unmarginalized_run(files):
    held = {"mass_ratio": 0.8, "dec": -0.6, "theta_jn": 0.7, "psi": 1.2}
    results, image = [], (MODELS / "image.gw").read_text()
    for text in (image, image.partition("marginalize")[0]):
        files(image__gw=text, pair__gw=(MODELS / "lensed_pair.gw").read_text())
        constants = {f"first.{name}": x for name, x in held.items()}
        results.append(gwdsl.compile("pair.gw", constants=constants).run(seed=1))
    quick, plain = results
    assert [len(each.provenance["sampled"]) for each in results] == [4, 8]
    print([(each.log_bayes_factor, each.log_evidence_error) for each in results])
    error = np.hypot(quick.log_evidence_error, plain.log_evidence_error)
    assert abs(quick.log_evidence - plain.log_evidence) < 3 * error < 1
    for each in results:
        assert each.converged and np.mean(each.samples["half_turns"] == 1) > 0.5
