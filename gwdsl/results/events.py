"""One line for each event of a catalogue: its evidence, its main parameters and its checks."""

from collections.abc import Mapping, Sequence
from typing import Any

from gwdsl.results.result import Result
from gwdsl.results.text.rounding import rounded

EVENT_RESULTS = "event_results"  # among the diagnostics of a population that made its events
_USUAL = ("mass_1_source", "mass_2_source", "chi_eff", "luminosity_distance")
_SNR = "network_matched_filter_snr"
Record = Mapping[str, Any]


def event_record(name: str, result: Result) -> dict[str, Any]:
    """As JSON."""
    known = result.weighted_samples
    shown = [each for each in _USUAL if each in known] or result.parameter_names[: len(_USUAL)]
    summary = result.summary(parameters=[*shown, *[_SNR] * (_SNR in known)])
    intervals, checks = summary["parameters"], result.diagnostics.get("fast_path") or [{}]
    reported = "log_evidence log_evidence_error log_bayes_factor n_effective converged warnings"
    return {
        "name": name,
        **{key: summary[key] for key in reported.split()},
        "snr": intervals.pop(_SNR)["median"] if _SNR in known else None,
        "intervals": {n: {**intervals[n], "unit": result.units[n]} for n in shown},
        "fast_path_error": checks[-1].get("rms_error"),
        "integration_error": summary.get("integration", {}).get("rms_error"),
    }


def event_table(records: Sequence[Record]) -> tuple[list[str], list[list[str]]]:
    """Titles and rows. A record with an "error" is of an event that failed."""
    done = [each for each in records if "error" not in each]
    units = {name: x["unit"] for each in done for name, x in each["intervals"].items()}
    against_noise = all(each["log_bayes_factor"] is not None for each in done)
    figures = {"ln BF": "log_bayes_factor"} if against_noise else {"ln Z": "log_evidence"}
    figures |= {"SNR": "snr"} if any(each["snr"] for each in done) else {}

    def cells(record: Record) -> list[str]:
        if "error" in record:
            return [record["name"], *[""] * (len(figures) + len(units) + 1), "FAILED"]
        count = len(record["warnings"])
        remarks = ["NOT CONVERGED"] * (not record["converged"])
        remarks += [f"{count} warning{'s' * (count > 1)}"] * bool(count)
        return [
            record["name"],
            *("" if record[key] is None else f"{record[key]:.2f}" for key in figures.values()),
            *(_interval(record["intervals"].get(name)) for name in units),
            f"{record['n_effective']:,.0f}",
            ", ".join(remarks) or "ok",
        ]

    names = (f"{name} ({unit})" if unit else name for name, unit in units.items())
    return ["event", *figures, *names, "samples", "checks"], list(map(cells, records))


def _interval(found: Record | None) -> str:
    if not found:
        return ""
    median, lower, upper = rounded(
        [found[key] for key in ("median", "lower", "upper")], found["upper"] - found["lower"], 2
    )
    return f"{median} ({lower} to {upper})"


def event_warnings(records: Sequence[Record]) -> list[str]:
    """Each warning once, after the events that have it."""
    groups: dict[str, list[str]] = {}
    for record in records:
        for warning in record.get("warnings", ()):
            groups.setdefault(warning, []).append(record["name"])
    everyone = {len(records): "every event"} if len(records) > 1 else {}
    return [f"{everyone.get(len(x)) or ', '.join(x)}: {text}" for text, x in groups.items()]
