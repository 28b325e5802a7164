"""The detectors' noise spectra, and their bands."""

import math
import os
import re
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from gwdsl.conversion.bilby_pipe.analysis import Analysis
from gwdsl.conversion.converted import quantity, quoted
from gwdsl.errors import ModelError, error, listing
from gwdsl.io.strain.spectra import read_spectrum
from gwdsl.likelihoods.strain.model.noise import Band, tabulated_spectrum

# bilby's files of noise curves, without their endings: our name for each, and its range in Hz.
_CURVES = {
    "aLIGO_O4_high": ("aLIGO_O4_high", 10.22, 4995.0),
    "Aplus": ("Aplus", 5.0, 5000.0),
    "aplus": ("Aplus", 5.0, 5000.0),
    "aLIGO_ZERO_DET_high_P": ("aLIGOZeroDetHighPowerGWINC", 9.0, 8192.0),
    "aLIGO_early_high": ("aLIGOEarlyHighSensitivityP1200087", 9.0, 8000.0),
    "AdV": ("AdVBNSOptimizedSensitivityP1200087", 10.0, 10000.0),
    "KAGRA_design": ("KAGRADesignSensitivityT1600593", 1.01, 10000.0),
    "CE": ("CosmicExplorerP1600143", 5.0, 5000.0),
    "CE_wb": ("CosmicExplorerWidebandP1600143", 5.0, 5000.0),
    "ET_D": ("EinsteinTelescopeP1600143", 1.0, 10000.0),
}
_DEFAULTS = {
    **dict.fromkeys(("H1", "L1"), "aLIGO_O4_high_asd.txt"),
    **{"V1": "AdV_psd.txt", "K1": "KAGRA_design_psd.txt", "A1": "Aplus_asd.txt"},
    **{"CE": "CE_psd.txt", "ET": "ET_D_psd.txt"},
}


@dataclass(frozen=True)
class Noise:
    psd: str  # as the model writes it
    low: float = 0.0
    high: float = math.inf


def spectra(analysis: Analysis) -> dict[str, Noise]:
    """PSDs by bilby's detector names. Real strain may have none; a simulation has defaults."""
    files = analysis.for_each("psd-dict")
    if analysis.simulated:
        files = _DEFAULTS | files
    files = {name: files[name] for name in analysis.detectors if name in files}
    found: dict[str, Noise] = {}
    for file in dict.fromkeys(files.values()):
        users = [name for name in files if files[name] == file]
        found |= dict.fromkeys(users, _spectrum(analysis, file, users))
    return found


def _spectrum(analysis: Analysis, text: str, users: list[str]) -> Noise:
    if not (file := analysis.find(text)):
        if text.endswith(".txt") and (curve := _CURVES.get(re.sub(r"(_[ap]sd)?\.txt$", "", text))):
            name, low, high = curve
            message = f"the design curve {name} stands for bilby's {text} in {listing(users)}"
            analysis.warn("psd-dict", message, "they differ at narrow lines; or name that file")
            return Noise(quoted(name), low, high)
        if not (file := _in_bilby(text)):
            return Noise(analysis.path("psd-dict", text))
        text = str(file)
    psd = analysis.path("psd-dict", text)
    try:
        table = read_spectrum(file, detector=lambda: users[0])
        tabulated_spectrum(text, table, amplitude=False)
    except ModelError as exc:
        analysis.lack("psd-dict", exc.diagnostics[0].message, exc.diagnostics[0].hint)
        return Noise(psd)
    return Noise(psd, float(table[:, 0].min()), float(table[:, 0].max()))


def _in_bilby(name: str) -> Path | None:
    """Find a noise curve in an installed bilby, without importing it."""
    if (package := find_spec("bilby")) and package.origin:
        file = Path(package.origin).parent / "gw" / "detector" / "noise_curves" / name
        return file if os.path.isfile(file) else None
    return None


def bands(analysis: Analysis, noises: dict[str, Noise]) -> dict[str, Band]:
    """By bilby's detector names. Outside its table, a PSD is infinite in bilby."""
    nyquist = analysis.settings.number("sampling-frequency", "4096") / 2
    keys, found = {"minimum-frequency": 20.0, "maximum-frequency": nyquist}, {}
    stated = [analysis.frequencies(key, default) for key, default in keys.items()]
    for name in analysis.detectors:
        own, noise = [min(each[name], nyquist) for each in stated], noises.get(name, Noise(""))
        found[name] = low, high = max(own[0], noise.low), min(own[1], noise.high)
        for key, wanted, end in zip(keys, own, found[name], strict=True):
            if end != wanted:
                message = f"{key} becomes {quantity(end, 'Hz')}, since a PSD goes no further"
                analysis.warn("psd-dict", message)
        if low >= high:
            message = f"the band is empty: it would run from {low:g} to {high:g} Hz"
            hint = "check the frequencies, and the ranges of the PSDs"
            raise error(message, hint, analysis.settings.place("minimum-frequency"))
    return found


def widest(bands: dict[str, Band]) -> Band:
    return min(low for low, _ in bands.values()), max(high for _, high in bands.values())
