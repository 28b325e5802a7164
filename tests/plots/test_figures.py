"""What the figures show, read back from them."""

import re
from dataclasses import replace
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from figures import result_of, texts
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.path import Path
from matplotlib.text import Text
from scipy import stats

import gwdsl
from gwdsl.physics.names import STANDARD, unit_of
from gwdsl.plots import labels
from gwdsl.plots.axis import Axis
from gwdsl.plots.figures.diagnostics import autocorrelation
from gwdsl.plots.style import new_figure, rendered, styled
from gwdsl.results.plot_data import as_array

X, Y = np.random.default_rng(0).normal(size=(2, 6000))
HOSTILE = r"_<b>&$\frac{$ x^{ \$ --> =1+1" + "\x1b[31m\x00黒"


def contours(panel):
    """The lines of the first result, from the outermost."""
    return [each for each in panel.collections if not each.filled][0].get_paths()


def area(path):
    loops = [each.T for each in path.to_polygons()]
    return abs(sum(x[:-1] @ y[1:] - x[1:] @ y[:-1] for x, y in loops)) / 2


def test_a_corner_plot_honours_weights():
    x, y = 1.5 * X, 1.5 * (0.99 * X + np.sqrt(1 - 0.99**2) * Y)
    result = result_of(np.exp(-(X**2 + Y**2) * (1.5**2 - 1) / 2), x=x, y=y)
    first, pair, _ = gwdsl.plot(result).axes
    # The errors are those of 4,000 effective samples.
    places, heights = first.lines[0].get_data()
    assert heights == pytest.approx(stats.norm.pdf(places), abs=0.025)
    numbers = [float(each) for each in re.findall(r"[-+]?\d\.\d", first.get_title())]
    assert numbers == pytest.approx([0, 1.645, -1.645], abs=0.11)
    for path, level in zip(contours(pair), (0.9, 0.5), strict=True):
        exact = -2 * np.pi * np.log(1 - level) * np.sqrt(1 - 0.99**2)
        assert area(path) == pytest.approx(exact, rel=0.1)
        inside = Path(path.vertices).contains_points(np.c_[x, y])
        assert result.weights @ inside == pytest.approx(level, abs=0.02)


def test_a_narrow_result_keeps_its_size_beside_a_wide_one():
    pair = gwdsl.plot([result_of(x=X / 100, y=Y / 100), result_of(x=X, y=Y)]).axes[1]
    assert area(contours(pair)[0]) == pytest.approx(2e-4 * np.pi * np.log(10), rel=0.1)


def test_a_density_reaches_its_bound_and_the_prior_is_on_its_scale():
    changes = {
        "supports": {"x": {"lower": 0.0, "upper": 10.0}},
        "exhibits": {"prior": {"x": 10 * stats.norm.cdf(Y)}},
    }
    result = result_of(changes=changes, x=abs(X), y=Y)
    first, pair, _ = gwdsl.plot(result, priors=True, truths={"x": 0.5}).axes
    posterior, prior, truth = first.lines
    assert first.get_xlim()[0] == 0 and truth.get_xdata()[0] == 0.5
    assert posterior.get_ydata()[0] == pytest.approx(2 * stats.norm.pdf(0), rel=0.1)
    assert prior.get_ydata().mean() == pytest.approx(0.1, rel=0.07)  # of 2,000 draws
    x, y = contours(pair)[1].vertices.T
    assert np.ptp(y[x == 0]) == pytest.approx(2 * np.sqrt(2 * np.log(2)), rel=0.1)


def test_a_mode_across_the_branch_cut_of_a_period_stays_whole():
    axis = Axis.of("ra", [result_of(ra=0.1 * X % (2 * np.pi))], truth=6.2)
    assert (axis.low, axis.high) == pytest.approx((-0.35, 0.35), abs=0.04)
    assert axis.shown([6.2, 0.1]) == pytest.approx([6.2 - 2 * np.pi, 0.1])
    late = Axis.of("ra", [result_of(ra=(6.1 + 0.1 * X) % (2 * np.pi))])
    assert late.shown([6.1, 0.1]) == pytest.approx([6.1, 2 * np.pi + 0.1])
    flat = Axis.of("ra", [result_of(ra=10 * X % (2 * np.pi))])
    assert (flat.low, flat.high) == (0, 2 * np.pi)


@pytest.mark.parametrize("kappa", [1e-6, 1.0, 30.0])
def test_a_periodic_density_has_no_notch(kappa):
    exact = stats.vonmises(kappa)
    result = result_of(phase=exact.rvs(6000, random_state=0) % (2 * np.pi))
    x, heights = gwdsl.plot(result).axes[0].lines[0].get_data()
    # A twelfth of a flat turn holds 500 samples, which fix its height to 4.5%.
    assert heights == pytest.approx(exact.pdf(x), abs=0.1 * exact.pdf(0))


def test_gps_times_have_an_offset():
    time = 1126259462.41 + 0.002 * X
    axis = Axis.of("t", [result_of(changes={"units": {"t": "s"}}, t=time)])
    assert axis.label() == "t [$\\mathrm{ms}$]\nfrom 1126259462.4 s"
    assert axis.shown(1126259462.41) == pytest.approx(10, abs=1e-3)


def test_a_column_that_spans_decades_shows_its_logarithm():
    supports = {"x": {"lower": 1e-24, "upper": 1e-20}}
    result = result_of(changes={"supports": supports}, x=10 ** (4 * stats.norm.cdf(X) - 24))
    (panel,) = gwdsl.plot(result, truths={"x": 1e-22}).axes
    assert panel.get_xlabel() == r"$\log_{10}$x" and panel.get_xlim() == pytest.approx((-24, -20))
    assert np.median(panel.lines[0].get_ydata()) == pytest.approx(0.25, rel=0.05)
    assert panel.lines[1].get_xdata()[0] == pytest.approx(-22)


def test_a_prior_that_reaches_below_zero_keeps_its_scale_on_a_logarithmic_axis():
    result = result_of(changes={"exhibits": {"prior": {"x": 10 * Y}}}, x=np.exp(4 * X))
    _, prior = gwdsl.plot(result, priors=True).axes[0].lines
    assert prior.get_ydata().max() == pytest.approx(np.log(10) * stats.norm.pdf(1), rel=0.1)


def test_whole_numbers_are_counted():
    result = result_of(np.r_[1, 2, 5, 2.0], n=[3, 4, 5, 6])
    (panel,) = gwdsl.plot(result, level=0.7).axes
    assert panel.lines[0].get_ydata()[::2] == pytest.approx([0.1, 0.2, 0.5, 0.2])
    assert area(panel.collections[0].get_paths()[0]) == pytest.approx(0.9, abs=0.01)


@settings(max_examples=30)
@given(st.floats(-30, 30), st.floats(-1e9, 1e9), st.sampled_from(["", "s"]))
def test_an_axis_holds_the_samples_at_any_scale(power, middle, unit):
    values = 10**power * (middle + X[:500])
    axis = Axis.of("x", [result_of(changes={"units": {"x": unit}}, x=values)])
    shown = axis.shown(values)
    assert axis.low < shown.min() < shown.max() < axis.high < axis.low + 2 * np.ptp(shown)
    assert 1e-3 < max(-axis.low, axis.high) < 1e5
    assert axis.offset + shown * 10.0**axis.power == pytest.approx(values, rel=1e-12)


def test_odd_columns_and_results_that_share_only_some():
    odd = {"whole": X.round(), "gaps": np.where(X > 1, np.nan, Y), "tail": X / Y, "same": 2 * X}
    first = result_of(x=X, fixed=0 * X, **odd)
    assert len(gwdsl.plot(first, parameters=["x", "same", "fixed"]).axes) == 6
    figure = gwdsl.plot([first, result_of(x=X + 9, gaps=0 * X)], labels=["one", "two"])
    assert len(figure.axes) == 15 and {"one", "two"} <= {*texts(figure)}
    low, high = figure.axes[0].get_xlim()
    assert low < -3 and high > 12
    with pytest.raises(gwdsl.ModelError, match="different units"):
        gwdsl.plot([first, result_of(changes={"units": {"x": "s"}}, x=X)])


@pytest.mark.slow
def test_of_many_parameters_the_scalars_come_first():
    columns = {f"v[{i}]": np.roll(X, i)[:300] for i in range(40)} | {"x": Y[:300]}
    short = {f"v{i // 10}[{i % 10}]": columns[f"v[{i}]"] for i in range(40)}
    figure = gwdsl.plot(result_of(**short, x=columns["x"]))
    assert len(figure.axes) == 55 and "10 of 41 parameters" in texts(figure)
    assert figure.axes[45].get_xlabel() == "x"
    with pytest.raises(gwdsl.ModelError, match="40 parameters do not fit"):
        gwdsl.plot(result_of(**columns), parameters=["v"])


def test_a_sky_map_draws_the_area_that_it_states_where_the_samples_are():
    result = result_of(ra=(0.02 * X[:800] / np.cos(1)) % (2 * np.pi), dec=1 + 0.02 * Y[:800])
    figure = gwdsl.plot(result, "sky", truths={"ra": 0.05, "dec": 1.0})
    whole, near = figure.axes
    stated = [float(x) for x in re.findall(r": ([\d.]+) deg", " ".join(texts(figure)))]
    assert [area(path) for path in contours(near)] == pytest.approx(stated[::-1], rel=0.06)
    x, y = contours(whole)[0].vertices.T
    assert abs(x).min() > 3 and x.min() < 0 < x.max() and abs(y - 1).max() < 0.06
    middle = contours(near)[0].vertices.mean(axis=0)
    east = near.lines[0].get_xydata()[0] - middle
    assert east == pytest.approx([np.degrees(0.05 * np.cos(1)), 0], abs=0.4)
    assert near.xaxis_inverted()


def test_the_waveform_is_interpolated_at_gps_times():
    def wave(time):
        return np.cos(2 * np.pi * 80 * time)

    time = 2 + np.arange(90) / 300
    signals = np.linspace(0, 2, 101)[:, None] * wave(time)
    group = {"start": np.r_[1e9 + 0.25], "time": time, "band": np.r_[20, 80], "share": np.r_[0.5]}
    exhibits = {"strain 1": group | {"H1 data": -wave(time), "H1 signal": signals}}
    figure = gwdsl.plot(result_of(changes={"exhibits": exhibits}, x=X), "waveform", level=0.8)
    (panel,) = figure.axes
    assert panel.get_xlabel() == "time from GPS 1000000002 [s]" and "50%" in panel.get_title(
        "right"
    )
    for line, sign in zip(panel.lines, (-1, 1), strict=True):
        x, y = line.get_xydata()[25:-25].T
        assert y == pytest.approx(sign * wave(x + 1.75), abs=0.01)
    assert np.median(np.sort(panel.collections[0].get_paths()[0].vertices[:, 1])[-9:]) == (
        pytest.approx(1.8, abs=0.03)
    )


def test_autocorrelation_of_an_autoregression():
    from scipy.signal import lfilter

    chains = lfilter([1], [1, -0.5], X.reshape(-1, 4), axis=0)
    assert autocorrelation(chains)[:4] == pytest.approx(0.5 ** np.arange(4), abs=0.06)


def test_a_population_and_its_check():
    x, named = np.linspace(0.01, 0.99, 50), {"name": as_array("mass_1"), "unit": as_array("Msun")}
    slopes = np.linspace(-1, 2, 31)[:, None]
    drawn = np.linspace(0, 1, 11)[:, None] + [0, 5]
    exhibits = {
        "population 1": {"x": x, "width": 0 * x + 0.02, "density": 1 + slopes * (x - 0.5), **named},
        "catalog 1": {"share": np.r_[0.5, 1], "observed": drawn, "predicted": drawn + 1, **named},
        "table 2": {"row": np.r_[0, 1], "observed": np.r_[0.5, 7], "predicted": drawn, **named},
    }
    result = result_of(changes={"exhibits": exhibits}, x=X)
    (panel,) = gwdsl.plot(result, "population", level=0.8).axes
    assert panel.lines[0].get_ydata() == pytest.approx(1 + 0.5 * (x - 0.5))
    assert panel.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(1 + 1.7 * 0.49)
    assert panel.get_ylabel() == r"$p$($m_1$) [$M_\odot^{-1}$]"
    catalog, table = gwdsl.plot(result, "check").axes
    assert catalog.lines[1].get_xydata().tolist() == [[0.5, 0], [0.5, 0.5], [5.5, 0.5], [5.5, 1]]
    assert table.get_title() == "1 of 2 within"


@settings(max_examples=40)
@given(st.text(r"$\{}^_ a%#", max_size=8))
def test_text_stays_text(text):
    alone, is_math = Text()._preprocess_math(labels.plain(text))
    assert not is_math and alone.lstrip(" ") == text.lstrip(" ")
    with styled():
        label = labels.with_unit(labels.symbol(text), "Msun")
        assert new_figure(1, 1).text(0, 0, label).get_window_extent().width > 0


def test_every_standard_label_can_be_drawn():
    with styled():
        figure = new_figure(1, 1)
        for name, each in STANDARD.items():
            label = labels.with_unit(labels.symbol(name), unit_of(name, each.dimension)[0])
            assert figure.text(0, 0, label).get_window_extent().width > 0


@pytest.mark.parametrize("kind", ["corner", "population", "check", "diagnostics", "waveform"])
def test_untrusted_text_is_shown_as_text_and_no_convergence_is_flagged(kind):
    named, ones = {"name": as_array(HOSTILE), "unit": as_array(HOSTILE)}, np.ones((3, 9))
    events = {"max_variance": 1, "selection_n_effective": None, "event_n_effective": {HOSTILE: 3}}
    steps, one = np.arange(9.0), np.ones(1)
    segment = {"start": one, "time": steps, "band": steps[:2], "share": one}
    changes = {
        "units": {HOSTILE: HOSTILE, "variance": "", "log_likelihood": ""},
        "labels": {HOSTILE: r"\frac{"},
        "parameter_names": [HOSTILE],
        "converged": False,
        "diagnostics": {"catalog": events},
        "exhibits": {
            "population 1": {"x": steps, "width": ones[0], "density": ones, **named},
            "table 1": {"row": np.arange(9), "observed": steps, "predicted": ones, **named},
            "strain 1": segment | {f"{HOSTILE} data": steps, f"{HOSTILE} signal": ones},
        },
    }
    result = result_of(changes=changes, **{HOSTILE: X}, variance=X**2, log_likelihood=Y)
    figure = gwdsl.plot(result, kind, labels=[HOSTILE])
    assert "NOT CONVERGED" in texts(figure)
    assert any(r"_<b>&\$\frac{\$" in text for text in texts(figure))
    tags = {each.tag.split("}")[1] for each in ElementTree.XML(rendered(figure, "svg")).iter()}
    assert "b" not in tags


def test_files_are_reproducible_whatever_the_users_settings():
    result = result_of(chirp_mass=30 + X[:200])
    usual = {end: rendered(gwdsl.plot(result), end) for end in ("png", "pdf", "svg")}
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30, "pdf.fonttype": 3}):
        before = dict(matplotlib.rcParams.copy())
        assert usual == {end: rendered(gwdsl.plot(result), end) for end in usual}
        assert dict(matplotlib.rcParams.copy()) == before
    assert b"/FontFile2" in usual["pdf"] and b"/Type3" not in usual["pdf"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "korner"}, "did you mean corner"),
        ({"kind": "sky"}, "takes ra and dec"),
        ({"kind": "waveform"}, "run the model again"),
        ({"kind": "sky", "priors": True}, "takes no priors"),
        ({"parameters": ["mas"]}, "did you mean mass"),
        ({"labels": ["a", "b"]}, "one label for each"),
        ({"truths": {"z": 1}}, "no column z"),
        ({"truths": {"mass": "30 Msun"}}, "plain number"),
        ({"priors": True}, "no draws of its prior"),
        ({"level": 90}, "give 0.9"),
        ({"level": "high"}, "give 0.9"),
        ({"kind": ["sky"]}, "no kind of plot"),
        ({"truths": [30]}, "have no names"),
        ({"truths": np.ones(2)}, "have no names"),
        ({"truths": {0: 30}}, "no column 0"),
        ({"parameters": 3}, "not a list"),
        ({"labels": 3}, "not a list"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(gwdsl.ModelError, match=message):
        gwdsl.plot(result_of(mass=X), **options)


def test_names_may_come_in_arrays():
    results, names = [result_of(x=X, y=Y, z=X * Y)] * 2, np.array(["y", "x"])
    figure = gwdsl.plot(results, parameters=names, labels=np.array(["one", "two"]))
    assert [panel.get_xlabel() for panel in figure.axes] == ["", "y", "x"]
    assert {"one", "two"} <= {*texts(figure)}


def test_a_true_position_in_degrees_is_refused():
    with pytest.raises(gwdsl.ModelError, match="in radians"):
        gwdsl.plot(result_of(ra=1 + X / 9, dec=Y / 9), "sky", truths={"ra": 57, "dec": 30})


def test_damaged_plot_data_is_an_error():
    result = replace(result_of(x=X), exhibits={"population 1": {"x": X}})
    with pytest.raises(gwdsl.ModelError, match="make no population plot"):
        gwdsl.plot(result, "population")
