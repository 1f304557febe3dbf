"""A small neural network that learns, from a weighted vote's mistakes, to choose better.

One hidden layer scores every candidate with the same weights, and a softmax compares them. So it
learns how borders follow folds, not where regions lie, and serves any parcellation.
scikit-learn has no model that ranks a varying set of choices in this way.
"""

from dataclasses import dataclass

import numpy as np

from ..geometry.arrays import Array, as_float
from .candidates import softmax

_HIDDEN = 24
_STEPS, _BATCH = 1200, 256
_RATE, _DECAY = 0.01, 1e-4


@dataclass(frozen=True, eq=False)
class Corrector:
    """The score of cues x (C,) is ``max(x @ hidden + bias, 0) @ output + x @ direct``."""

    hidden: Array
    bias: Array
    output: Array
    direct: Array

    def probabilities(self, cues: Array, open_slots: Array) -> Array:
        """For cues (N, K, C), the probability (N, K) of each open slot."""
        return self._forward(cues, open_slots)[1]

    def _forward(self, cues: Array, open_slots: Array) -> tuple[Array, Array]:
        flat = cues.reshape(-1, cues.shape[2])
        active = np.maximum(flat @ self.hidden + self.bias, 0)
        scores = (active @ self.output + flat @ self.direct).reshape(open_slots.shape)
        return active, softmax(scores, open_slots)

    @classmethod
    def fit(cls, cues: Array, open_slots: Array, truth: Array) -> "Corrector":
        """Minimise cross-entropy with ``truth`` (N, K) by Adam. The result is repeatable."""
        count = cues.shape[2]
        sample = cues[::7][open_slots[::7]].astype(float)
        mean, spread = as_float(sample.mean(axis=0)), as_float(sample.std(axis=0) + 1e-3)
        random = np.random.default_rng(0)
        weights = [
            as_float(random.normal(size=(count, _HIDDEN)) / np.sqrt(count)),
            np.zeros(_HIDDEN, np.float32),
            as_float(random.normal(size=_HIDDEN) * 0.1 / np.sqrt(_HIDDEN)),
            np.zeros(count, np.float32),
        ]
        model = cls(*weights)
        moments = [(np.zeros_like(w), np.zeros_like(w)) for w in weights]
        for step in range(1, _STEPS + 1):
            rows = random.integers(len(cues), size=_BATCH)
            batch = (cues.take(rows, 0) - mean) / spread
            slopes = model._gradient(batch, open_slots.take(rows, 0), truth.take(rows, 0))
            rate = _RATE * (1 - step / _STEPS) * (1 - 0.99**step) ** 0.5
            for weight, slope, (first, second) in zip(weights, slopes, moments, strict=True):
                first += 0.1 * (slope - first)
                second += 0.01 * (slope * slope - second)
                weight -= rate * first / (np.sqrt(second) + 1e-8)
        hidden = model.hidden / spread[:, None]  # folds the scaling of the cues into the weights
        return cls(hidden, model.bias - mean @ hidden, model.output, model.direct / spread)

    def _gradient(self, cues: Array, open_slots: Array, truth: Array) -> list[Array]:
        active, probabilities = self._forward(cues, open_slots)
        flat = cues.reshape(len(active), -1)
        error = (probabilities - truth).ravel() / len(cues)
        back = (active > 0) * error[:, None]
        return [
            flat.T @ back * self.output + _DECAY * self.hidden,
            np.ones_like(error) @ back * self.output,
            error @ active + _DECAY * self.output,
            error @ flat,
        ]
