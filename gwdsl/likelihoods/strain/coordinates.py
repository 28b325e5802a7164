"""Coordinates in which one event's posterior is simple (Roulet et al. 2022, arXiv:2207.03508).

Each is a map of the unit cube onto itself that keeps volumes, so no prior or evidence changes.
"""

from dataclasses import dataclass

import numpy as np

from gwdsl.distributions.prior import Prior
from gwdsl.graph.functions import arctan2, cos
from gwdsl.graph.interpreter import Interpreter, value_of
from gwdsl.graph.nodes import Node, constant, take
from gwdsl.graph.passes import optimize
from gwdsl.likelihoods.strain.network import Network
from gwdsl.likelihoods.strain.signal import Binary, Component
from gwdsl.likelihoods.term import CubeMap


def sampling_maps(
    component: Component, network: Network, prior: Prior, time: float
) -> list[CubeMap]:
    """`time` is a typical time of arrival, in s from the segment's start."""
    maps: list[CubeMap] = []
    spans = {
        parameter.name: [float(value_of(bound)) for bound in parameter.distribution.support()]
        for parameter in prior.parameters
        if not parameter.parents and not parameter.node.axes
    }
    array, when = network.array, constant(time)
    best, *others = np.argsort(-network.weights @ network.grid.frequencies ** (-7 / 3)).tolist()
    baselines = [array.positions[other] - array.positions[best] for other in others]
    baselines = [baseline for baseline in baselines if np.linalg.norm(baseline) > 1e-3]

    for latitude, whole in (("dec", np.pi), ("sin_dec", 2)):
        widths = [np.ptp(spans.get(name, 0.0)) for name in ("ra", latitude)]
        if baselines and np.allclose(widths, [2 * np.pi, whole], atol=1e-3):
            turn = float(value_of(array.sidereal_time(when))) - spans["ra"][0]
            columns = prior.columns.index("ra"), prior.columns.index(latitude)
            maps.append(_Sky(*columns, _frame(baselines[0]), turn))

    def shear(name: str, shift: Node) -> None:
        alone = not any(name in parameter.parents for parameter in prior.parameters)
        if name in spans and alone and shift.inputs <= set(spans) - {"geocent_time", "phase"}:
            steps = Interpreter(optimize([take(shift, array.axis, best) / np.ptp(spans[name])]))
            maps.append(_Shear(prior, prior.columns.index(name), steps))

    # One detector measures its own time of arrival and its own phase, whatever the geometry.
    shear("geocent_time", array.delay(component.ra, component.dec, when))
    if isinstance(component.source, Binary):
        tilt = cos(component.source.arguments["theta_jn"])
        plus, cross = array.antenna(component.ra, component.dec, component.psi, when)
        shear("phase", arctan2(-cross * tilt, plus * (1 + tilt**2) / 2) / 2)
    return maps


def _frame(pole: np.ndarray) -> np.ndarray:
    """Three orthonormal rows, of which the last lies along `pole`."""
    return np.linalg.svd(pole[None])[2][::-1]


@dataclass(frozen=True, eq=False)
class _Sky:
    """From the azimuth and the cosine of the angle from a baseline, to ra and sin(dec).

    The delay between two detectors fixes that angle, so their ring on the sky becomes a line.
    """

    ra: int
    dec: int
    frame: np.ndarray
    turn: float  # from a longitude to a right ascension, counted from its prior's start

    def __call__(self, cube: np.ndarray) -> np.ndarray:
        azimuth, height = 2 * np.pi * cube[:, self.ra], 2 * cube[:, self.dec] - 1
        across = np.sqrt(1 - height**2)
        local = across * np.cos(azimuth), across * np.sin(azimuth), height
        x, y, z = np.einsum("ij,ik->jk", self.frame, np.array(local))
        cube = cube.copy()
        cube[:, self.ra] = (np.arctan2(y, x) + self.turn) / (2 * np.pi) % 1
        cube[:, self.dec] = np.clip((z + 1) / 2, 0, 1)
        return cube


@dataclass(frozen=True, eq=False)
class _Shear:
    """Slide one coordinate round the cube, by an amount that depends only on the others."""

    prior: Prior
    column: int
    shift: Interpreter

    def __call__(self, cube: np.ndarray) -> np.ndarray:
        (shift,) = self.shift(self.prior.transform(cube)[0], len(cube))
        cube = cube.copy()
        cube[:, self.column] = (cube[:, self.column] - np.nan_to_num(shift)) % 1
        return cube
