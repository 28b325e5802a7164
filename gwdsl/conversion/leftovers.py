"""List the settings of bilby_pipe that a model does not carry, the weighty ones singly."""

import re

from gwdsl.conversion.converted import Converted
from gwdsl.conversion.ini import Settings

_OF_JOBS = re.compile(
    "accounting|request|plot|scheduler|condor|htcondor|local|transfer|outdir|overwrite|webdir|"
    "create-summary|summarypages|email|notification|queue|submit|osg|conda|periodic|log-dir|"
    "n-parallel|result-format|final-result|verbose|container|getenv|environment|scitoken|desired|"
    "allow-tape|data-find|generation-pool"
)
_DEFAULTS = """calibration-prior-boundary=reflective ignore-gwpy-data-quality-check=True
    n-simulation=0 psd-fractional-overlap=0.5 psd-length=32 psd-maximum-duration=1024
    psd-method=median resampling-method=lal jitter-time=True reference-frame=sky
    time-reference=geocent likelihood-type=GravitationalWaveTransient number-of-response-curves=1000
    roq-weight-format=hdf5 roq-scale-factor=1 epsilon=0.025 default-prior=BBHPriorDict
    enforce-signal-duration=True sampler-kwargs=DynestyDefault reweight-nested-samples=True
    waveform-generator=bilby.gw.waveform_generator.LALCBCWaveformGenerator
    catch-waveform-errors=True pn-spin-order=-1 pn-tidal-order=-1 pn-phase-order=-1
    pn-amplitude-order=0 spline-calibration-nodes=10 deltat=0.2 tukey-roll-off=0.4""".split()


def list_leftovers(settings: Settings, model: Converted) -> None:
    groups: dict[str, list[str]] = {"of jobs and output": [], "at bilby_pipe's defaults": []}
    of_jobs, defaults = groups.values()
    for key in settings.unasked():
        value = " ".join(settings.text(key).split())
        if _OF_JOBS.match(key):
            of_jobs.append(key)
        elif f"{key}={value}" in _DEFAULTS:
            defaults.append(key)
        else:
            message = f"{key} = {value} is not carried over"
            message += ", so THE DATA LACK THAT SIGNAL" * (
                key in ("injection-file", "injection-dict")
            )
            model.omit(message, "check whether your result depends on it", settings.place(key))
    for kind, keys in groups.items():
        if keys:
            model.omit(f"settings {kind} are not carried over: {', '.join(keys)}", "")
