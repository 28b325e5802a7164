"""A result in the JSON that `bilby.read_in_result` and PESummary open."""

import json
import math

from gwdsl.errors import error
from gwdsl.results.result import Result
from gwdsl.version import __version__


def bilby_json(result: Result) -> bytes:
    # bilby takes such keys for its own marks, and some of them for a module to import.
    if marks := [name for name in result.samples if name.startswith("__")]:
        raise error(f"bilby would misread the name {marks[0]}", "rename it, or export as .csv")
    numbers = {
        "log_evidence": result.log_evidence,
        "log_evidence_err": result.log_evidence_error,
        "log_noise_evidence": result.log_noise_evidence,
        "log_bayes_factor": result.log_bayes_factor,
    }
    facts = {key: getattr(result, key) for key in ("converged", "warnings", "provenance")}
    content = {
        "label": "gwdsl",
        "outdir": ".",
        "sampler": result.provenance.get("sampler", {}).get("name"),
        **{key: math.nan if value is None else value for key, value in numbers.items()},
        "use_ratio": False,
        "search_parameter_keys": result.parameter_names,
        "fixed_parameter_keys": [],
        "constraint_parameter_keys": [],
        "priors": None,  # an approximate one would spoil a reweighting unseen
        "injection_parameters": {n: x for n, x in result.injected.items() if n in result.samples}
        or None,
        "posterior": {
            "__dataframe__": True,
            "content": {name: column.tolist() for name, column in result.samples.items()},
        },
        "meta_data": {"gwdsl": json.dumps(facts), "likelihood": {}},  # or PESummary drops ln Z
        "version": f"bilby's layout, from gwdsl {__version__}",  # PESummary looks for that word
    }
    return json.dumps(content).encode()
