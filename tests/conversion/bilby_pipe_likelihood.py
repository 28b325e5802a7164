"""Run under the peers' Python: the likelihood that bilby_pipe builds, at a few points."""

import json
from pathlib import Path


def record(ini, output, draws=3):
    """Each point is in all of bilby's coordinates. The first is as near the injection as can be."""
    import bilby
    from bilby_pipe.data_generation import DataGenerationInput, create_generation_parser
    from bilby_pipe.utils import parse_args

    options, unknown = parse_args([str(ini), "--idx", "0"], create_generation_parser())
    options.trigger_time = options.trigger_time or 0  # as its jobs are told
    options.calibration_correction_type = "data"  # it has no default for A1 or CE
    options.distance_marginalization = options.phase_marginalization = False
    options.time_marginalization = options.enforce_signal_duration = False
    job = DataGenerationInput(options, unknown)
    likelihood, priors, truth = job.likelihood, job.priors, job.injection_parameters or {}
    bilby.core.utils.random.seed(1)
    rows = []
    for draw in range(draws):
        point = priors.sample()
        point |= {k: truth[k] for k in priors.non_fixed_keys if k in truth and not draw}
        ratio = likelihood.log_likelihood_ratio(dict(point))
        point |= likelihood.get_sky_frame_parameters(point)
        point = job.parameter_conversion(point)[0]
        rows.append({"ratio": ratio, **{name: float(x) for name, x in point.items()}})
    found = {"noise": likelihood.noise_log_likelihood(), "points": rows}
    Path(output).write_text(json.dumps(found))
