"""A surrogate for a costly likelihood: a small neural network, fitted to the calls so far.

It only makes proposals. The true likelihood accepts them, so a poor surrogate costs only time.
"""

from typing import Any

import numpy as np
from scipy.special import expit

_WIDTH = 64
_HISTORY = 12_000  # calls
_BATCH = 256
_UPDATES = 500  # in each fit, for each unit of effort
_UNIT = 4.0  # of β ln L, in the network's output
_DEEPEST = -4.0  # in that unit, below the best call: any lower prediction will do for such a point


class Surrogate:
    """Its two outputs are the log odds that ln L is above a floor, and β ln L where it is."""

    def __init__(self, periodic: np.ndarray, rng: np.random.Generator) -> None:
        self._periodic, self._rng, size = periodic, rng, len(periodic) + periodic.sum()
        self._inputs, self._values = np.empty((0, size)), np.empty(0)
        self._centre, self._spread, self._tempered = np.zeros(size), np.ones(size), False
        shapes = (size + 1, _WIDTH), (_WIDTH + 1, _WIDTH), (_WIDTH + 1, 2)  # a row of biases too
        self._layers = [rng.standard_normal(s, np.float32) / s[0] ** 0.5 for s in shapes]
        self.longest = 2 * len(periodic) + 6
        self.steps = self.longest  # that a chain may take under the surrogate alone

    @property
    def state(self) -> dict[str, Any]:
        """For a checkpoint, which stores these attribute names. Only layers change in place."""
        own = {name: value for name, value in vars(self).items() if name != "_rng"}
        return own | {"_layers": [layer.copy() for layer in self._layers]}

    @state.setter
    def state(self, state: dict[str, Any]) -> None:
        vars(self).update({name: state[name] for name in self.state})
        self._layers = [layer.copy() for layer in self._layers]

    def learn(self, cube: np.ndarray, log_likelihood: np.ndarray) -> None:
        self._inputs = np.concatenate([self._inputs, self._features(cube)])[-_HISTORY:]
        self._values = np.concatenate([self._values, log_likelihood])[-_HISTORY:]

    def adapt(self, accepted: float) -> None:
        """Lengthen or shorten the surrogate paths, according to their acceptance rate."""
        factor = 0.5 if accepted < 0.2 else 2 if accepted > 0.35 else 1
        self.steps = int(np.clip(factor * self.steps, 1, self.longest))

    def log_density(self, cube: np.ndarray) -> np.ndarray:
        odds, height = self._forward(self._features(cube))[-1].T.astype(float)
        return np.minimum(odds, 0) + self._tempered * np.minimum(height, 1) * _UNIT

    def fit(self, ensemble: np.ndarray, beta: float, floor: float, effort: int = 1) -> None:
        """By Adam (Kingma & Ba 2015), from the last fit. `ensemble` marks the relevant region."""
        self._recentre(self._features(ensemble))
        values, self._tempered = self._values, beta > 0
        if not (alive := values > floor).any():
            return
        labels, heights = alive.astype(float), np.zeros(len(values))
        if floor > -np.inf:
            # Soft labels also say how far a point is from the floor.
            labels = expit(4 * (values - floor) / np.median(values[alive] - floor))
        heights[alive] = np.maximum(beta * (values[alive] - values.max()) / _UNIT, _DEEPEST)
        moments = [np.zeros((2, *layer.shape), np.float32) for layer in self._layers]
        updates = effort * _UPDATES
        for update in range(updates):
            rows = self._rng.integers(len(values), size=_BATCH)
            states = self._forward(self._inputs[rows])
            odds, height = states[-1].T
            matters = self._tempered & alive[rows] & (np.maximum(height, heights[rows]) > _DEEPEST)
            regression = matters * np.clip(_UNIT * (height - heights[rows]), -1, 1)
            residuals = np.column_stack([expit(odds) - labels[rows], regression])
            slopes = self._backward(states, residuals.astype(np.float32))
            rate = 0.008 * min(1, (update + 1) / 30) * (1 - update / updates)
            for layer, (mean, square), slope in zip(self._layers, moments, slopes, strict=True):
                mean += 0.1 * (slope - mean)
                square += max(0.01, 1 / (update + 1)) * (slope * slope - square)
                layer -= rate * (mean / (np.sqrt(square) + 1e-6) + 0.02 * layer)

    def _features(self, cube: np.ndarray) -> np.ndarray:
        angles = 2 * np.pi * cube[:, self._periodic]
        return np.hstack([cube[:, ~self._periodic], np.cos(angles), np.sin(angles)])

    def _recentre(self, features: np.ndarray) -> None:
        """Rescale the inputs, and adjust the first layer so that predictions stay the same."""
        centre, spread, first = features.mean(axis=0), features.std(axis=0) + 1e-15, self._layers[0]
        if self._centre.any():
            first[-1] += (centre - self._centre) / self._spread @ first[:-1]
            first[:-1] *= (spread / self._spread)[:, None]
        self._centre, self._spread = centre, spread

    def _forward(self, features: np.ndarray) -> list[np.ndarray]:
        states = [np.clip((features - self._centre) / self._spread, -20, 20).astype(np.float32)]
        for layer in self._layers:
            x = states[-1] @ layer[:-1] + layer[-1]
            # A smooth ramp, whose slope follows from its value.
            states.append(x if layer is self._layers[-1] else (x + np.sqrt(x * x + 1)) / 2)
        return states

    def _backward(self, states: list[np.ndarray], error: np.ndarray) -> list[np.ndarray]:
        gradients: list[np.ndarray] = []
        for layer, state in zip(self._layers[::-1], states[-2::-1], strict=True):
            gradients.insert(0, np.vstack([state.T @ error, error.sum(axis=0)]))
            if state is not states[0]:
                square = state * state
                error = error @ layer[:-1].T * (square / (square + 0.25))
        return gradients
