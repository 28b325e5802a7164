"""A calibration's folder. Each trial is a small JSON file, so a stop loses none that is done."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from functools import cached_property
from itertools import takewhile
from pathlib import Path
from typing import Any

from gwdsl.errors import ModelError, error, listing
from gwdsl.inference.identity import differences, functions_mark, identity
from gwdsl.parallel.signals import Terminated
from gwdsl.resources import shipped
from gwdsl.results.export.samples import strict_json
from gwdsl.results.files import held, make_folder, write_whole
from gwdsl.simulation.pp_test.outcome import Calibration
from gwdsl.simulation.pp_test.trials import Experiment, Trial
from gwdsl.text import read_text

FORMAT, FORMAT_VERSION = "gwdsl calibration", 1
_ELSEWHERE = "name another folder, or remove this one to start afresh"


@dataclass(frozen=True, eq=False)
class TrialStore:
    folder: Path

    @property
    def _head(self) -> Path:
        return self.folder / "calibration.json"

    @cached_property
    def earlier_seed(self) -> int | None:
        return self._earlier()["model"]["seed"] if self._head.exists() else None

    def _earlier(self) -> dict[str, Any]:
        with suppress(ValueError, LookupError, TypeError, RecursionError):
            head = json.loads(read_text(self._head))
            if head["format"] == FORMAT and (version := head["format_version"]) != FORMAT_VERSION:
                message = f"{self.folder} is in format {version}"
                raise error(f"{message}, and this gwdsl writes {FORMAT_VERSION}", _ELSEWHERE)
            if head["format"] == FORMAT and isinstance(head["model"]["seed"], int):
                return dict(head)
        raise self._damaged()

    def _damaged(self) -> ModelError:
        return error(f"{self._head} is not a gwdsl calibration, or is damaged", _ELSEWHERE)

    @contextmanager
    def opened(self, experiment: Experiment) -> Iterator[None]:
        """Be its one writer, unless it holds the trials of another experiment."""
        head = _description(experiment)
        make_folder(self.folder)
        with held(self._head):
            if self._head.exists():
                self._refuse_other(self._earlier(), head)
            elif any(not each.name.startswith(".") for each in self.folder.iterdir()):
                raise error(
                    f"{self.folder} holds other files, and no calibration", "name a new one"
                )
            else:
                _write(self._head, head)
            make_folder(self.folder / "trials")
            try:
                yield
            except (KeyboardInterrupt, Terminated) as stop:
                stop.add_note(f"the finished trials are in {self.folder}; the same command resumes")
                raise

    def earlier_trials(
        self, experiment: Experiment, count: int, warn: Callable[[str], None]
    ) -> list[Trial] | None:
        """The first `count`, if another version or sampler ran them. Such a folder is only read."""
        if not self._head.exists():
            return None
        old, new = self._earlier(), _description(experiment)
        alike = {key: self._as_if_now(old.get(key), new[key]) for key in ("model", "truth")}
        self._refuse_other(alike, new)
        if not (others := self._differences(old, new)):
            return None
        found = list(takewhile(bool, map(self._stored, range(count))))
        held_there = f"{self.folder} holds trials with {listing(others)}"
        if len(found) < count:
            hint = f"give -n {len(found)} to summarize them; or " * bool(found) + _ELSEWHERE
            raise error(f"{held_there}, so none can be added", hint)
        warn(f"{held_there}; this is their summary, and no trial was run")
        return list(filter(None, found))

    def _as_if_now(self, old: Any, new: Any) -> Any:
        """An identity, less what its sampler and its version decide."""
        if not (isinstance(old, dict) and new):
            return old
        same = {"sampler": new["sampler"], "versions": new["versions"]}
        if old.get("versions") != new["versions"]:
            # The standard library may have changed, and so may the digits of simulated strain.
            library = {each.name for each in (shipped("models") / "std").iterdir()}
            with suppress(LookupError, TypeError, ValueError):
                for key, loose in ("model", library.__contains__), ("data", str.isidentifier):
                    now = {name: digest for digest, name in new[key] if loose(name)}
                    same[key] = [[now.get(name, digest), name] for digest, name in old[key]]
        return old | same

    def _refuse_other(self, old: dict[str, Any], new: dict[str, Any]) -> None:
        if found := self._differences(old, new):
            raise error(f"{self.folder} holds trials with {listing(found)}", _ELSEWHERE)

    def _differences(self, old: dict[str, Any], new: dict[str, Any]) -> list[str]:
        try:
            found = differences(old["model"], new["model"])
            if bool(old["truth"]) != bool(new["truth"]):
                found.append(f"data from {'another' if old['truth'] else 'the same'} model")
            elif old["truth"]:
                others = (x for x in differences(old["truth"], new["truth"]) if x not in found)
                found += [f"{each} for the truth" for each in others]
        except (LookupError, TypeError, ValueError, AttributeError):
            raise self._damaged() from None
        return found

    def _path(self, index: int) -> Path:
        return self.folder / "trials" / f"{index:04}.json"

    def finished(self, index: int, seed: int) -> Trial | None:
        """None for one that is missing, damaged or failed: it is run again."""
        found = self._stored(index)
        return found if found and (found.seed, found.error) == (seed, None) else None

    def _stored(self, index: int) -> Trial | None:
        with suppress(OSError, ValueError, TypeError, AttributeError, RecursionError):
            found = Trial(**json.loads(self._path(index).read_bytes()))
            ranked = found.ranks and all(0 <= rank <= 1 for rank in found.ranks.values())
            if found.index == index and (ranked or isinstance(found.error, str)):
                return found
        return None

    def add(self, trial: Trial) -> None:
        _write(self._path(trial.index), asdict(trial))

    def conclude(self, calibration: Calibration) -> None:
        from gwdsl.plots.style import rendered

        _write(self.folder / "summary.json", calibration.summary())
        figure = calibration.plot()
        for ending in ("png", "pdf"):
            write_whole(self.folder / f"pp.{ending}", rendered(figure, ending), overwrite=True)


def _description(experiment: Experiment) -> dict[str, Any]:
    settings, seed = experiment.settings, experiment.seed
    model, truth = (
        each and identity(each, settings, seed) | functions_mark(each, simulated=True)
        for each in (experiment.checked, experiment.source)
    )
    return {"format": FORMAT, "format_version": FORMAT_VERSION, "model": model, "truth": truth}


def _write(path: Path, content: dict[str, Any]) -> None:
    write_whole(path, f"{strict_json(content)}\n".encode(), overwrite=True)
