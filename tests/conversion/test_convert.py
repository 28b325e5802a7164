"""`gwdsl convert` writes bilby's prior, and bilby_pipe's analysis, without running either."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from strain_files import gwosc_hdf5

import gwdsl
from gwdsl.cli.main import main
from gwdsl.conversion import priors
from gwdsl.conversion.bilby_pipe.model import add_analysis
from gwdsl.conversion.converted import Converted
from gwdsl.errors import Source

EACH = r"""
# One of each.
mass_1 = bilby.core.prior.Uniform(20, 5e1, 'mass_1', latex_label='$\upsilon_\N$')  # a remark
mass_ratio = bilby.gw.prior.UniformInComponentsMassRatio(minimum=1/8, maximum=1, equal_mass=True)
luminosity_distance = bilby.gw.prior.UniformComovingVolume(100, 9e3, 'Planck15_LAL', name='luminosity_distance')
chi_1 = bilby.gw.prior.AlignedSpin(a_prior=Uniform(0, 0.5))
chi_2 = bilby.gw.prior.AlignedSpin(minimum=-0.1, maximum=0.7)
dec = Cosine(minimum=0)
theta_jn = Sine(maximum=np.pi / 2)
geocent_time = TruncatedGaussian(1e9, 0.01, 1e9, 1e9 + 1)
a = LogUniform(1e-3, 2**4)
b = PowerLaw(-2.5, 1, np.sqrt(90))
c = Normal(sigma=2, mu=-1)
d = HalfNormal(3)
f = LogNormal(1, 0.4)
g = Exponential(4)
h = StudentT(3, scale=2)
i = Lorentzian(1, 2)
j = Gamma(2.5, 3)
k = ChiSquared(3)
l = Triangular(1, 0, 4)
o = Triangular(0, 0, 4)
p = Triangular(4, 0, 4)
m = Beta(2, 5)
q = SymmetricLogUniform(1e-3, 10)
psi = DeltaFunction(0.3)
phase = 1.5
"""  # noqa: E501
# bilby resamples a table, and so needs a fine one.
GRID = np.linspace(0, 3, 200)
EACH += f"n = Interped({GRID.tolist()}, {(GRID**2).tolist()}, maximum=2)"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def converted(text, name="a.prior", encoding="utf-8"):
    Path(name).write_bytes(text.encode(encoding))
    assert main(["convert", name, "-o", "a.gw", "--force"]) == 0
    return Path("a.gw").read_text()


def agree_with_bilby(paths, peer, reader):
    count = 20_000
    peer(f"""if 1:
        import bilby, numpy as np
        from bilby.core.prior import *
        bilby.core.utils.random.seed(1)
        for number, path in enumerate({list(map(str, paths))}):
            {reader}
            np.savez(str(number), **priors.sample({count}))""")
    p_values = {}
    for number, path in enumerate(paths):
        assert main(["convert", str(path), "-o", f"{number}.gw"]) == 0
        model, theirs = gwdsl.compile(f"{number}.gw"), np.load(f"{number}.npz")
        ours = model.sample_prior(count, seed=1)
        assert {*model.parameter_names} == {name for name in theirs if np.ptp(theirs[name])}
        for name in model.parameter_names:
            p_values[path, name] = stats.ks_2samp(ours[name], theirs[name]).pvalue
    assert min(p_values.values()) > 1e-3 / len(p_values), p_values


@pytest.mark.slow(ci=True)
def test_each_class_draws_as_in_bilby(peer):
    """As Python, since bilby's own reader takes no arguments by position."""
    Path("each.prior").write_text(EACH.replace(r"\upsilon_\N", "m"))
    reader = "exec(open(path).read(), globals(), found := {}); priors = PriorDict(found)"
    agree_with_bilby(["each.prior"], peer, reader)


@pytest.mark.slow(ci=True)
def test_real_files_draw_as_in_bilby(public, peer):
    assert len(paths := sorted((public / "formats").glob("*.prior"))) == 3
    agree_with_bilby(paths, peer, "priors = bilby.gw.prior.BBHPriorDict(filename=path)")


@pytest.mark.slow(ci=True)
def test_what_it_writes():
    text = converted(EACH)
    for line in (
        "param mass_1 ~ Uniform(20 Msun, 50 Msun)",
        "param theta_jn ~ Sine() in [0, pi / 2]",
        "param chi_2 ~ AlignedSpin(1) in [-0.1, 0.7]",
        "let psi = 0.3",
        "cosmology Planck15_LAL",
    ):
        assert f"\n{line}\n" in text
    assert main(["fmt", "--check", "a.gw"]) == 0 == main(["check", "a.gw"])
    pasted = EACH.replace("=-", "=−").replace("'Planck15_LAL'", "‘Planck15_LAL’")
    assert converted(pasted.replace("\n", "\r\n"), encoding="utf-16") == text
    assert main(["convert", "a.prior"]) == 2 and Path("a.gw").read_text() == text


@pytest.mark.parametrize(
    "line, words",
    [
        ("x = __import__('pathlib').Path('ran').touch()", "is code"),
        ("x = Uniform(0, open('ran', 'w'))", "where a number belongs"),
        ("x = mine.Uniform(0, 1)", "mine.Uniform is code"),
        ("x = Uniform(0, 9**9**9)", "gives no number"),
        ("x = Uniform(0, 1", "not a number, or a prior"),
        ("x = Uniform(0)", "needs its maximum"),
        ("x = Uniform(0, 1, maxmum=2)", "argument maxmum"),
        ("x = FermiDirac(1, 2)", "no counterpart of FermiDirac"),
        ("x = Beta(2, 2, maximum=4)", "from 0 to 1"),
        ("x = AlignedSpin(z_prior=Uniform(0, 1))", "isotropic"),
        ("redshift = UniformSourceFrame(0, 1, 'WMAP9')", "its cosmology"),
        ("luminosity_distance = UniformSourceFrame(0, 1, unit='Gpc')", "not Mpc"),
        ("luminosity_distance = UniformSourceFrame(0, 1, None, None, 'd', 'Gpc')", "not Mpc"),
        ("luminosity_distance = UniformSourceFrame(0, 1, None, 'redshift')", "those names"),
        ("x = AlignedSpin(Uniform(0, 1), Uniform(-1, 1), 'x', 'x', None, None, 0)", "their names"),
        ("x y = 1", "not a name"),
    ],
)
def test_a_prior_is_converted_whole_or_not_at_all(line, words, capsys):
    Path("a.prior").write_text(f"first = 1\n{line}\n")
    assert main(["convert", "a.prior"]) == 2
    shown = capsys.readouterr().err
    assert "a.prior:2:1: error" in shown and words in shown
    assert [each.name for each in Path().iterdir()] == ["a.prior"]


INI = """
[data]
label = GW150914_test
accounting: ligo.dev   # a remark
detectors = ['H1', 'L1']
trigger_time = 1126259462.5
data-dict = {H1: données/h.hdf5, L1 = 'données/l.hdf5'}
psd-dict = {H1: psd.txt, L1: psd.txt,}
sampling-frequency = 1024
minimum-frequency = {'H1': 20, 'L1': 25, 'waveform': 15}
tukey-roll-off = 1
waveform-approximant = IMRPhenomXAS
distance-marginalization = True
pn-phase-order = 4
mode-array = None
sampling-seed = 7
prior-dict = {
    chirp-mass: bilby.gw.prior.UniformInComponentsChirpMass(minimum=25, maximum=35),
    mass_ratio: 0.8, chi_1: 0, chi_2: 0,
    # The rest.
    mass_1: Constraint(10, 39, latex_label='{m, 1'),
    luminosity_distance = PowerLaw(alpha=2, minimum=50, maximum=2000),
    ra: 1, dec: 0.5, theta_jn: 0.4, psi: 0, phase: Uniform(0, 2 * np.pi),
}
"""


@pytest.fixture
def files():
    Path("run/données").mkdir(parents=True)
    for name in "H1", "L1":
        values = np.random.default_rng(0).normal(0, 1e-22, 32 * 1024)
        path = Path(f"run/données/{name[0].lower()}.hdf5")
        path.write_bytes(gwosc_hdf5(values, 1126259446, 1024, name))
    np.savetxt("run/psd.txt", [[0, 1e-46], [512, 1e-46]])
    np.savetxt("run/cal.txt", [[f, 1, 0, 0.95, -0.03, 1.05, 0.03] for f in (10, 1024)])


def test_an_analysis_and_what_it_leaves_out(files, capsys):
    text = converted(INI, "run/config")
    listed = capsys.readouterr().err
    for words in (
        "pn_phase_order is left out",
        "output are not carried over: label, acc",
    ):
        assert words in listed and words in text
    assert "mode-array" not in listed and "marginalization" not in listed
    checked = gwdsl.compile("a.gw")._checked
    network = checked.terms[0].network
    assert (network.start, network.duration, network.roll_off) == (1126259460.5, 4, 1)
    assert network.grid.frequencies[[0, -1]].tolist() == [20, 512]
    assert sorted(network.band(name)[0] for name in ("H1", "L1")) == [20, 25]
    assert checked.sampler.seed == 7 and len(checked.marginalized) == 3
    assert "minimum_frequency = 15 Hz" in text and "require 10 Msun < mass_1 < 39 Msun" in text


@pytest.mark.parametrize(
    "line, words",
    [
        ("cosmology = Planck18", "\ncosmology Planck18"),
        ("cosmology = WMAP9", "the cosmology is not carried over"),
        ("calibration-model = Precomputed", "Precomputed is not carried over"),
        ("injection-file = a.json", "THE DATA LACK THAT SIGNAL"),
        ("trigger-time = GW990914", "does not give the event's time"),
        ("trigger-time = 1126259462.4", "trigger-time is set twice"),
        ("waveform-arguments-dict = {PhenomXPrecVersion: 104}", "PhenomXPrecVersion is left out"),
        ("frequency-domain-source-model = mine.signal", "mine.signal is your own code"),
        ("timeslide-dict = {H1: 0, L1: 1}", "timeslide-dict = {H1: 0, L1: 1} is not"),
        ("detectors = [H1, L1, NEMO]", "NEMO is not carried over"),
        ("enforce-signal-duration = False", "enforce-signal-duration = False is not"),
        ("likelihood-type = ROQGravitationalWaveTransient", "fast likelihoods are not carried"),
        ("default-prior = PriorDict", "mass_1 is left out: bilby's PriorDict ignores"),
        ("waveform-approximant = IMRPhenomQ", "no approximant named 'IMRPhenomQ'"),
        ("prior-dict = {iota: Sine(), lambda_tilde: 1}", "mass_2, luminosity_distance, theta_jn"),
        ("psd-dict = {H1: None, L1: a}", "estimate the noise of H1,"),
        ("prior-dict = {lambda_1: Uniform(0, 9)}", "lambda_1 is left out"),
        ("psd-dict = {H1: ~no.such.user/a, L1: b}", 'psd = "~no.such.user/a"'),
        ("prior-dict = None\nprior-file = ~no.such.user/a", "there is no file ~no.such.user/a"),
        ("waveform-arguments-dict = {NonGRDChi3: 0.5}", "NonGRDChi3 = 0.5"),
    ],
)
def test_no_setting_is_lost_unseen(line, words):
    assert words in converted(INI + line, "a.ini").replace("\n#   ", " ")


def test_calibration_and_an_injection(files):
    more = """zero-noise = True
        injection-dict = {chirp_mass: 30, mass_ratio: 0.8, luminosity_distance: 900, phase: 1,
                          chi_1: 0, chi_2: 0, geocent_time: 1126259462.5}
        calibration-model = CubicSpline
        calibration-correction-type = {H1: data, L1: template}
        spline-calibration-envelope-dict = {H1: cal.txt, L1: cal.txt}"""
    assert converted(INI + more, "run/a.ini").count('corrects = "signal"') == 1
    model = gwdsl.compile("a.gw")
    assert "L1_phases" in model._checked.marginalized and model._checked.noise_log_evidence < -10


def test_public_strain_and_strain_with_no_file(capsys):
    lines = [line for line in INI.split("\n") if not line.startswith(("data-dict", "psd-dict"))]
    text = converted("\n".join([*lines, "channel-dict = {H1:GWOSC, L1:GDS-STRAIN}"]), "a.ini")
    assert 'gwosc("GW150914"' in text and 'strain("L1.gwf", channel = "L1:GDS-STRAIN"' in text
    listed = capsys.readouterr().err
    assert "L1 has no file" in listed and "estimate the noise of H1 and L1" in listed


@pytest.mark.slow(ci=True)
@given(st.sampled_from([EACH, INI]), st.data())
def test_any_typo_gives_valid_syntax_or_a_diagnostic(text, data):
    for _ in range(data.draw(st.integers(1, 4))):
        at = data.draw(st.integers(0, len(text)))
        put = data.draw(st.sampled_from([*"\"'(){}[],:=#\n0-. é\0", "", "nan", "1e999", "None"]))
        text = text[:at] + put + text[at + data.draw(st.integers(0, 9)) :]
    source, model = Source("a", text, Path()), Converted()
    try:
        add_analysis(source, Path(), model) if "[data]" in text else priors.add_file(source, model)
    except gwdsl.ModelError as error:
        assert error.diagnostics[0].hint
    else:
        assert model.text(Path("a")).startswith("# Converted from a.")
