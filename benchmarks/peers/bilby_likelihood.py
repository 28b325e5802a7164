"""bilby's version of cases/gw150914_phase_distance_time.gw: its cost and its values, as JSON.

    pip install bilby==2.8.2 lalsuite
    python benchmarks/peers/bilby_likelihood.py DATA [--table FILE]

Set-up is the construction of the likelihood, most of which is a table for the distance integral.
bilby saves that table, so set-up is timed twice: without it, and with it.
"""

import argparse
import json
import logging
import tempfile
from pathlib import Path
from time import process_time

import event_data as event
import numpy as np
import pandas
from bilby.core.prior import PowerLaw, PriorDict, Uniform
from bilby.gw import GravitationalWaveTransient, WaveformGenerator
from bilby.gw.detector import PowerSpectralDensity, get_empty_interferometer
from bilby.gw.source import lal_binary_black_hole
from scipy.special import logsumexp

REPEATS, JITTERS = 100, 16


def interferometer(data: Path, name: str):
    segment, result = event.read_segment(data, name), get_empty_interferometer(name)
    result.strain_data.set_from_frequency_domain_strain(
        segment.strain, frequency_array=segment.frequencies, start_time=event.SEGMENT_START
    )
    result.minimum_frequency = event.F_MIN
    result.maximum_frequency = event.F_MAX
    result.power_spectral_density = PowerSpectralDensity.from_power_spectral_density_array(
        segment.frequencies, segment.psd
    )
    return result


def build(interferometers: list, table: Path) -> tuple[GravitationalWaveTransient, PriorDict]:
    """The likelihood, and the priors, in which bilby has fixed the marginalized parameters."""
    generator = WaveformGenerator(
        interferometers[0].duration,
        interferometers[0].sampling_frequency,
        event.SEGMENT_START,
        lal_binary_black_hole,
        waveform_arguments={
            "waveform_approximant": "IMRPhenomXAS",
            "minimum_frequency": event.F_MIN,
            "maximum_frequency": event.F_MAX,
            "reference_frequency": 20,
        },
    )
    priors = PriorDict()
    priors["phase"] = Uniform(0, 2 * np.pi)
    priors["luminosity_distance"] = PowerLaw(alpha=2, minimum=50, maximum=2000)
    priors["geocent_time"] = Uniform(*(event.TRIGGER_TIME + np.array([-0.1, 0.1])))
    marginalized = {f"{name}_marginalization": True for name in ("phase", "distance", "time")}
    likelihood = GravitationalWaveTransient(
        interferometers,
        generator,
        priors=priors,
        distance_marginalization_lookup_table=str(table),
        **marginalized,
    )
    return likelihood, priors


def measure(data: Path, table: Path) -> dict[str, object]:
    interferometers, found = [interferometer(data, name) for name in event.DETECTORS], {}
    for key in "setup_seconds", "cached_setup_seconds":
        start = process_time()
        likelihood, priors = build(interferometers, table)
        found[key] = process_time() - start

    rows = pandas.read_csv(data / "cases" / "gw150914_points.csv")
    points = rows.assign(**priors.sample()).to_dict("records")

    # bilby sums over a coarse grid of times, and samples the grid's offset as `time_jitter`.
    offsets = priors["time_jitter"].rescale((np.arange(JITTERS) + 0.5) / JITTERS)
    values = [[likelihood.log_likelihood(p | {"time_jitter": t}) for t in offsets] for p in points]
    found["log_likelihoods"] = logsumexp(values, axis=1, b=1 / JITTERS).tolist()

    start = process_time()
    for _ in range(REPEATS):
        for point in points:
            likelihood.log_likelihood_ratio(point)
    return found | {"call_seconds": (process_time() - start) / (REPEATS * len(points))}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--table", type=Path, help="an .npz file in which to keep the table")
    options = parser.parse_args()
    logging.getLogger("bilby").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder:
        print(json.dumps(measure(options.data, options.table or Path(folder, "distance.npz"))))
