"""A whole cogwheel run on the data of cases/gw150914_extrinsic.gw: its cost, as JSON.

    pip install cogwheel-pe==1.6.0 nautilus-sampler
    python benchmarks/peers/cogwheel_run.py DATA [--quick]

cogwheel marginalizes over the extrinsic parameters, as gwdsl does, but under its own priors, so the
posteriors and evidences differ. The SNR of its reference waveform shows that the data are the same.
"""

import argparse
import json
import tempfile
from pathlib import Path
from time import process_time

import event_data as event
import numpy as np
from cogwheel.data import EventData
from cogwheel.posterior import Posterior
from cogwheel.sampling import Nautilus

SETTINGS = {"n_live": 1000, "n_eff": 2000}
QUICK_SETTINGS = {"n_live": 100, "n_like_max": 200}


def read_event(data: Path) -> EventData:
    segments = [event.read_segment(data, name) for name in event.DETECTORS]
    count = np.searchsorted(segments[0].frequencies, 1024, side="right")  # cogwheel's usual limit
    frequencies = segments[0].frequencies[:count]
    filters = np.array([each.psd[:count] ** -0.5 for each in segments])
    filters[:, (frequencies < event.F_MIN) | (frequencies > event.F_MAX)] = 0
    return EventData(
        eventname="benchmark",
        frequencies=frequencies,
        strain=np.array([each.strain[:count] for each in segments]),
        wht_filter=filters,
        detector_names=[name[0] for name in event.DETECTORS],
        tgps=event.TRIGGER_TIME,
        tcoarse=event.TRIGGER_TIME - event.SEGMENT_START,
    )


def best_snr(likelihood) -> float:
    """√(2 ln L) at the reference waveform, without cogwheel's correction for drifts of the PSD."""
    likelihood.asd_drift = np.ones(len(event.DETECTORS))
    return float(np.sqrt(2 * likelihood.lnlike_fft(likelihood.par_dic_0)))


def measure(data: Path, settings: dict[str, int]) -> dict[str, float]:
    posterior = Posterior.from_event(
        read_event(data),
        mchirp_guess=30,
        approximant="IMRPhenomXAS",
        prior_class="IntrinsicAlignedSpinIASPrior",
        ref_wf_finder_kwargs={"mchirp_range": (20, 40)},  # as in gwdsl's prior
    )
    nautilus = Nautilus(posterior, settings | {"verbose": False})
    with tempfile.TemporaryDirectory() as folder:
        nautilus.run(folder)
    return {
        "cpu_seconds": process_time(),  # since the process began, as for gwdsl
        "n_effective": float(nautilus.sampler.n_eff),
        "likelihood_calls": int(nautilus.sampler.n_like),
        "snr": best_snr(posterior.likelihood),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--quick", action="store_true", help="stop after 200 likelihood calls")
    options = parser.parse_args()
    print(json.dumps(measure(options.data, QUICK_SETTINGS if options.quick else SETTINGS)))
