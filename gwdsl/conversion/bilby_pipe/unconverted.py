"""List the settings of bilby_pipe that were not converted, the important ones individually."""

import re

from gwdsl.conversion.bilby_pipe.ini import Settings
from gwdsl.conversion.converted import Converted

_GROUPS = {
    "of jobs and output": re.compile(
        "accounting|request|plot|scheduler|condor|htcondor|local|transfer|outdir|overwrite|webdir|"
        "create-|summarypages|email|notification|queue|submit|osg|conda|periodic|log-dir|label|"
        "n-parallel|result-format|final-result|verbose|container|getenv|environment|scitoken|"
        "desired|allow-tape|data-find|generation-pool|existing-dir|additional-transfer|frame-type|"
        "disable-hdf5|(single-)?postprocessing|analysis-executable|data-format|generation-seed|"
        "generation-function|n-simulation=1$"
    ),
    "of bilby's fast likelihoods": re.compile(
        r"roq-|epsilon|.*fiducial-|.*lookup-table|jitter-time|number-of-response-curves|"
        r"likelihood-type=(bilby\.gw\.[\w.]+)?(ROQ|MB|RelativeBinning)GravitationalWaveTransient$"
    ),
    "at bilby_pipe's defaults": re.compile(
        r"""(calibration-prior-boundary=reflective|ignore-gwpy-data-quality-check=True|
        n-simulation=0|psd-fractional-overlap=0.5|psd-length=32|psd-maximum-duration=1024|
        psd-method=median|resampling-method=lal|likelihood-type=GravitationalWaveTransient|
        enforce-signal-duration=True|sampler-kwargs=(Dynesty)?Default|reweight-nested-samples=True|
        waveform-generator=(bilby\.gw\.waveform_generator\.)?(LALCBC)?WaveformGenerator|
        conversion-function=bilby\.gw\.conversion\.convert_to_lal_binary_\w+|
        catch-waveform-errors=True|pn-(spin|tidal|phase)-order=-1|pn-amplitude-order=0|
        spline-calibration-nodes=10|deltat=0.2|tukey-roll-off=0.4|
        reference-frame=sky|time-reference=geocent)$""",
        re.VERBOSE | re.IGNORECASE,
    ),
}
_TRUE_BY_DEFAULT = ("enforce-signal-duration", "ignore-gwpy-data-quality-check")
# These change the likelihood.
_IMPORTANT = re.compile(
    "pn-|mode-array|.*waveform-generator|numerical-relativity|conversion-function|timeslide|"
    ".*gating|likelihood-type|reweighting-configuration|.*input-class"
)
_HINTS = {
    "n-simulation": "the model is of one simulation; gwdsl calibrate runs many",
    "coherence-test": "convert again with each detector alone, and compare the evidences",
    "segment-auto-gating-configuration": "check names any glitch; give its strain gates = [...]",
    "sampler-kwargs": "gwdsl chooses its own; state others in a sampler statement",
}


def list_unconverted(settings: Settings, model: Converted) -> None:
    for key, _, place in settings.replaced:
        model.warn(f"{key} is set twice, and the last value holds", "remove this one", place)
    grouped: dict[str, list[str]] = {kind: [] for kind in _GROUPS}
    for key in settings.unread():
        value = " ".join(settings.text(key).split())
        if value.lower() == "false" and key not in _TRUE_BY_DEFAULT:
            continue
        if kinds := [kind for kind, keys in _GROUPS.items() if keys.match(f"{key}={value}")]:
            grouped[kinds[0]].append(key)
        else:
            hint = _HINTS.get(key, "check whether your result depends on it")
            tell = model.lack if _IMPORTANT.match(key) else model.warn
            tell(f"{key} = {value} is not carried over", hint, settings.place(key))
    for kind, keys in grouped.items():
        if keys:
            model.warn(f"settings {kind} are not carried over: {', '.join(keys)}")
