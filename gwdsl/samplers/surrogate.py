"""A surrogate for a costly likelihood: a small neural network, fitted to the calls so far.

It only makes proposals. The true likelihood accepts them, so a poor surrogate costs only time.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import expit

_WIDTH = 64
_HISTORY = 12_000  # calls
_BATCH, _CHUNK = 256, 1024  # points, in training and in prediction
_NEAR = 3000  # calls
_UPDATES = 500  # in each fit, for each unit of effort
_UNIT = 4.0  # of β ln L, in the network's output
_DEEPEST = -4.0  # in that unit, below the best call: any lower prediction will do for such a point


class Surrogate:
    """Its two outputs are the log odds that ln L is above a floor, and β ln L where it is."""

    def __init__(
        self,
        periodic: np.ndarray,
        rng: np.random.Generator,
        features: Callable[[np.ndarray], np.ndarray] | None = None,
    ) -> None:
        """`features` are further inputs, as `Target.features` gives them."""
        self._periodic, self._rng, self._further = periodic, rng, features
        size = self._features(np.full((1, len(periodic)), 0.5)).shape[1]
        self._inputs, self._values = np.empty((0, size)), np.empty(0)
        self._centre, self._whitening, self._tempered = np.zeros(size), np.eye(size), False
        shapes = (size + 1, _WIDTH), (_WIDTH + 1, _WIDTH), (_WIDTH + 1, 2)  # a row of biases too
        self._layers = [rng.standard_normal(s, np.float32) / s[0] ** 0.5 for s in shapes]
        self.longest = 2 * len(periodic) + 6
        self.steps = self.longest  # that a chain may take under the surrogate alone

    @property
    def state(self) -> dict[str, Any]:
        """For a checkpoint, which stores these attribute names. Only layers change in place."""
        own = {name: x for name, x in vars(self).items() if name not in ("_rng", "_further")}
        return own | {"_layers": [layer.copy() for layer in self._layers]}

    @state.setter
    def state(self, state: dict[str, Any]) -> None:
        vars(self).update({name: state[name] for name in self.state})
        self._layers = [layer.copy() for layer in self._layers]

    def learn(self, cube: np.ndarray, log_likelihood: np.ndarray) -> None:
        rows = np.isfinite(features := self._features(cube)).all(axis=1)
        self._inputs = np.concatenate([self._inputs, features[rows]])[-_HISTORY:]
        self._values = np.concatenate([self._values, log_likelihood[rows]])[-_HISTORY:]

    def adapt(self, accepted: float) -> None:
        """Lengthen or shorten the surrogate paths, according to their acceptance rate."""
        factor = 0.5 if accepted < 0.2 else 2 if accepted > 0.35 else 1
        self.steps = int(np.clip(factor * self.steps, 1, self.longest))

    def log_density(self, cube: np.ndarray) -> np.ndarray:
        inputs, found = self._whitened(self._features(cube)), np.empty((len(cube), 2))
        for start in range(0, len(cube), _CHUNK):
            found[start : start + _CHUNK] = self._forward(inputs[start : start + _CHUNK])[-1]
        logs = np.minimum(found[:, 0], 0) + self._tempered * np.minimum(found[:, 1], 1) * _UNIT
        return np.fmax(logs, -np.inf)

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
        # Half of each batch is of the calls nearest to the floor, or to the peak if there is none.
        near = np.argsort(-values, kind="stable")[: _NEAR + alive.sum() * (not beta)]
        updates, inputs = effort * _UPDATES, self._whitened(self._inputs)
        shape = updates, _BATCH // 2
        batches = np.c_[self._rng.integers(len(values), size=shape), self._rng.choice(near, shape)]
        ends = np.cumsum([0, *(layer.size for layer in self._layers)])
        weights = np.concatenate([layer.ravel() for layer in self._layers])
        pairs = zip(np.split(weights, ends[1:-1]), self._layers, strict=True)
        self._layers = [flat.reshape(layer.shape) for flat, layer in pairs]
        (mean, square), residuals = np.zeros((2, len(weights)), "f"), np.zeros((_BATCH, 2), "f")
        for update, rows in enumerate(batches):
            states = self._forward(inputs[rows])
            odds, height = states[-1].T
            residuals[:, 0] = expit(odds) - labels[rows]
            if self._tempered:
                matters = alive[rows] & (np.maximum(height, own := heights[rows]) > _DEEPEST)
                residuals[:, 1] = matters * (_UNIT * (height - own)).clip(-1, 1)
            slope = self._backward(states, residuals)
            rate = 0.008 * min(1, (update + 1) / 30) * (1 - update / updates)
            mean += 0.1 * (slope - mean)
            square += max(0.01, 1 / (update + 1)) * (slope * slope - square)
            weights -= rate * (mean / (np.sqrt(square) + 1e-6) + 0.02 * weights)

    def _features(self, cube: np.ndarray) -> np.ndarray:
        angles = 2 * np.pi * cube[:, self._periodic].astype("f")
        own = [cube[:, ~self._periodic], np.cos(angles), np.sin(angles)]
        return np.hstack([*own, self._further(cube)] if self._further else own)

    def _recentre(self, features: np.ndarray) -> None:
        """Rescale the inputs, and adjust the first layer so that predictions stay the same.

        The further features are also decorrelated, which turns a thin ridge into a blob.
        """
        features, first = features[np.isfinite(features).all(axis=1)], self._layers[0]
        centre, spread = features.mean(axis=0), features.std(axis=0) + 1e-15
        whitening, own = np.diag(1 / spread), len(self._periodic) + self._periodic.sum()
        standard = ((features - centre) / spread)[:, own:]
        variances, axes = np.linalg.eigh(standard.T @ standard / len(features))
        whitening[own:, own:] @= axes / np.sqrt(abs(variances) + 1e-4) @ axes.T
        if self._centre.any():
            first[-1] += (centre - self._centre) @ self._whitening @ first[:-1]
            first[:-1] = np.linalg.solve(whitening, self._whitening @ first[:-1])
        self._centre, self._whitening = centre, whitening

    def _whitened(self, features: np.ndarray) -> np.ndarray:
        return np.clip((features - self._centre) @ self._whitening, -20, 20).astype("f")

    def _forward(self, inputs: np.ndarray) -> list[np.ndarray]:
        states = [inputs]
        for layer in self._layers:
            x = states[-1] @ layer[:-1]
            x += layer[-1]
            if layer is not self._layers[-1]:  # a smooth ramp, whose slope follows from its value
                root = x * x
                root += 1
                x += np.sqrt(root, out=root)
                x *= 0.5
            states.append(x)
        return states

    def _backward(self, states: list[np.ndarray], error: np.ndarray) -> np.ndarray:
        gradients: list[np.ndarray] = []
        ones = np.ones(len(error), "f")
        for layer, state in zip(self._layers[::-1], states[-2::-1], strict=True):
            gradients[:0] = (state.T @ error).ravel(), ones @ error
            if state is not states[0]:
                square = state * state
                error = error @ layer[:-1].T
                error *= square
                square += 0.25
                error /= square
        return np.concatenate(gradients)
