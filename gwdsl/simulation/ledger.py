"""A calibration's folder. Each trial is a small JSON file, so a stop loses none that is done."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from gwdsl.errors import ModelError, fault, listing
from gwdsl.inference.identity import differences, functions_mark, identity
from gwdsl.results.export import strict_json
from gwdsl.results.files import held, make_folder, write_whole
from gwdsl.scale.signals import Terminated
from gwdsl.simulation.calibration import Calibration
from gwdsl.simulation.trials import Experiment, Trial
from gwdsl.text import read_text

FORMAT, FORMAT_VERSION = "gwdsl calibration", 1
_ELSEWHERE = "name another folder, or remove this one to start afresh"


@dataclass(frozen=True, eq=False)
class Ledger:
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
                raise fault(f"{message}, and this gwdsl writes {FORMAT_VERSION}", _ELSEWHERE)
            if head["format"] == FORMAT and isinstance(head["model"]["seed"], int):
                return dict(head)
        raise self._damaged()

    def _damaged(self) -> ModelError:
        return fault(f"{self._head} is not a gwdsl calibration, or is damaged", _ELSEWHERE)

    @contextmanager
    def opened(self, experiment: Experiment) -> Iterator[None]:
        """Be its one writer, unless it holds the trials of another experiment."""
        settings, seed = experiment.settings, experiment.seed
        model, truth = (
            each and identity(each, settings, seed) | functions_mark(each, simulated=True)
            for each in (experiment.checked, experiment.source)
        )
        head = {"format": FORMAT, "format_version": FORMAT_VERSION, "model": model, "truth": truth}
        make_folder(self.folder)
        with held(self._head):
            if self._head.exists():
                self._refuse_other(self._earlier(), head)
            elif any(not each.name.startswith(".") for each in self.folder.iterdir()):
                raise fault(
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

    def _refuse_other(self, old: dict[str, Any], new: dict[str, Any]) -> None:
        try:
            found = differences(old["model"], new["model"])
            if bool(old["truth"]) != bool(new["truth"]):
                found.append(f"data from {'another' if old['truth'] else 'the same'} model")
            elif old["truth"]:
                others = (x for x in differences(old["truth"], new["truth"]) if x not in found)
                found += [f"{each} for the truth" for each in others]
        except (LookupError, TypeError, ValueError, AttributeError):
            raise self._damaged() from None
        if found:
            raise fault(f"{self.folder} holds trials with {listing(found)}", _ELSEWHERE)

    def _path(self, index: int) -> Path:
        return self.folder / "trials" / f"{index:04}.json"

    def finished(self, index: int, seed: int) -> Trial | None:
        """None for one that is missing, damaged or failed: it is run again."""
        with suppress(OSError, ValueError, TypeError, AttributeError, RecursionError):
            found = Trial(**json.loads(self._path(index).read_bytes()))
            ranked = found.ranks and all(0 <= rank <= 1 for rank in found.ranks.values())
            if (found.index, found.seed, found.error) == (index, seed, None) and ranked:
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


def _write(path: Path, content: dict[str, Any]) -> None:
    write_whole(path, f"{strict_json(content)}\n".encode(), overwrite=True)
