"""A result's evidence and diagnostics, as lines of plain text."""

from collections.abc import Iterator, Mapping
from typing import Any

from gwdsl.results.contents import Contents, catalogs_in
from gwdsl.results.text.rounding import with_error

NOT_CONVERGED = "THIS RUN HAS NOT CONVERGED. Do not rely on its numbers."


def remarks(result: Contents) -> Iterator[str]:
    error = result.log_evidence_error
    if result.log_evidence is not None:
        yield f"ln Z = {with_error(result.log_evidence, error)}"
    if result.log_bayes_factor is not None:
        yield f"ln Bayes factor against noise = {with_error(result.log_bayes_factor, error)}"
    if result._foreign:
        yield f"{len(result.weights):,} samples from {result.provenance['tool']}"
        return
    sampler, seed = result.provenance["sampler"]["name"], result.provenance["seed"]
    yield f"{result.n_effective:,.0f} effective samples from {sampler}, seed {seed}"
    if "r_hat" in result.diagnostics:
        yield from _chain_lines(result.diagnostics)
    if "pareto_k" in (draws := result.diagnostics.get("importance_sampling", {})):
        efficiency, k = draws["efficiency"], draws["pareto_k"]
        yield f"Importance weights: efficiency {efficiency:.0%}, Pareto k {k:.2f}"
    for each in result.diagnostics.get("abandoned", []):
        yield f"The sampler {each['sampler']} was tried first, but {each['reason']}"
    for each in result.provenance.get("reweighted", []):
        name, count = each["sources"][0]["name"], each["n_effective"]
        shift = with_error(each["log_evidence_ratio"], each["log_evidence_ratio_error"])
        line = f"Reweighted from a result of {name}, which had {count:,.0f}"
        yield f"{line}; that changed ln Z by {shift}"
    for each in result.diagnostics.get("fast_path", []):
        rms, action = each["rms_error"], each["action"]
        yield f"Fast path: {each['method']}; rms error in ln L {rms:.2g}, {action}"
    if integration := result.diagnostics.get("integration"):
        line = f"Monte Carlo integral: rms error in ln L {integration['rms_error']:.2g}"
        yield f"{line}, of which {integration['shared_error']:.2g} is common to all points"
    if (search := result.diagnostics.get("mode_search", {})).get("action") == "repaired":
        line = f"The sampler had misplaced {search['moved']:.0%} of the posterior"
        yield f"{line}; importance sampling has repaired that"
    if quality := result.diagnostics.get("data_quality"):
        powers = (f"{name} {each['whitened_power']:.3g}" for name, each in quality.items())
        yield f"Whitened power over its expected value: {', '.join(powers)}"
    if rounds := (made := result.diagnostics.get("event_results", {})).get("more_samples"):
        count = sum("more_samples" in each for each in made["events"])
        line = f"More samples were drawn for {count} of the events, which cut their part of the"
        before, after = rounds[0]["event_variance"], made["event_variance"]
        yield f"{line} variance from {before:.2g} to {after:.2g}"
    for number, catalog in enumerate(every := catalogs_in(result), 1):
        yield from [f"Catalogue {number}:"] * (len(every) > 1)
        yield from _catalog_lines(catalog, result.log_evidence is not None)


def _chain_lines(run: Mapping[str, Any]) -> Iterator[str]:
    line = f"{run['chains']} chains of {run['draws']:,} draws, after {run['warmup']:,} of warm-up"
    line += f"; {run['mean_steps']:.3g} steps of {run['step_size']:.2g} to a draw"
    yield f"{line}; {run['divergences']:,} divergent"
    line = f"At worst, R-hat is {run['r_hat']:.3f}, with {run['bulk_n_effective']:,.0f} effective"
    line += f" samples in the bulk and {run['tail_n_effective']:,.0f} in the tails"
    yield f"{line}; {run['worst_parameter']} mixes slowest"
    if (kept := run["kept_fraction"]) < 1:
        yield f"{kept:.1%} of the draws met every require and max_variance, and were kept"


def _catalog_lines(catalog: Mapping[str, Any], has_evidence: bool) -> Iterator[str]:
    line = f"Monte Carlo variance of ln L: {catalog['variance']:.2g}"
    line += f", of which {catalog['selection_variance']:.2g} from selection"
    if limit := catalog["max_variance"]:
        near = catalog["share_near_max_variance"]
        line += f"; {near:.1%} of the posterior is within a tenth of max_variance = {limit:g}"
    yield line
    event, found = catalog["limiting_event"], catalog["selection_n_effective"]
    line = f"Fewest effective samples: {catalog['event_n_effective'][event]:,.0f}, for {event}"
    yield line + (f"; the selection has {found:,.0f}" if found else "")
    if error := catalog.get("density_estimate_error"):
        yield f"Error in ln L from the events' density estimates: {error:.2g}"
    if has_evidence:
        known, count = len(catalog["events_with_evidence"]), catalog["events"]
        line = f"ln Z includes the evidences of {known} of the {count} events"
        prior = {"1/R": "1/rate", "1/√N": "1/√N on the number of signals"}.get(
            catalog["rate_prior"]
        )
        yield line + f"; it is for the improper prior {prior}" * bool(prior)
