"""Correct a weighted vote on labels, by a small neural network that learns from its mistakes.

Each vertex has a few slots for candidate regions, and each candidate has some cues: numbers that
speak for or against it. One hidden layer scores every candidate with the same weights, and a
softmax compares the scores. So the network learns how borders follow cortical folding, and not
where regions lie, and it serves any parcellation. scikit-learn has no model that ranks a varying
set of choices in this way.
"""

from dataclasses import dataclass

import numpy as np

from ..geometry.arrays import Array, as_float
from .candidates import softmax

_N_HIDDEN_UNITS = 24
_INITIAL_OUTPUT_SCALE = 0.1

_N_TRAINING_STEPS = 1200
_BATCH_SIZE = 256  # vertices
_LEARNING_RATE = 0.01  # at the first step; it falls linearly to 0
_WEIGHT_DECAY = 1e-4

# These are 1 - beta1 and 1 - beta2 of Adam: how fast its running means follow the gradient.
_FIRST_MOMENT_RATE = 0.1
_SECOND_MOMENT_RATE = 0.01

_CUE_SAMPLE_STRIDE = 7  # the cues' means and SDs are taken from one vertex in so many


@dataclass(frozen=True, eq=False)
class Corrector:
    """A network that scores the cues x as ``max(x @ hidden + bias, 0) @ output + x @ direct``.

    The attributes' names are part of the format of a stored classifier.

    Attributes
    ----------
    hidden : ndarray of shape (n_cues, n_units)
        The weights from the cues to the hidden units.
    bias : ndarray of shape (n_units,)
        The hidden units' biases.
    output : ndarray of shape (n_units,)
        The weights from the hidden units to the score.
    direct : ndarray of shape (n_cues,)
        The weights from the cues straight to the score.
    """

    hidden: Array
    bias: Array
    output: Array
    direct: Array

    def probabilities(self, cues: Array, is_candidate: Array) -> Array:
        """Return each candidate's probability, given its cues (n_vertices, n_slots, n_cues).

        The result and `is_candidate`, which is False for an empty slot, are (n_vertices, n_slots).
        """
        _, probabilities = self._forward(cues, is_candidate)
        return probabilities

    @classmethod
    def fit(cls, cues: Array, is_candidate: Array, truth: Array) -> "Corrector":
        """Train a network by Adam, to minimise its cross-entropy with `truth`.

        `truth` (n_vertices, n_slots) has the probabilities that the network should give, and the
        rest are as for :meth:`probabilities`. The random numbers are seeded, so the result repeats.
        """
        sample = cues[::_CUE_SAMPLE_STRIDE][is_candidate[::_CUE_SAMPLE_STRIDE]].astype(float)
        cue_mean = as_float(sample.mean(axis=0))
        cue_sd = as_float(sample.std(axis=0) + 1e-3)

        random = np.random.default_rng(0)
        weights = _initial_weights(cues.shape[2], random)
        network = cls(**weights)  # it shares the arrays, which are updated in place below
        first_moments = {name: np.zeros_like(values) for name, values in weights.items()}
        second_moments = {name: np.zeros_like(values) for name, values in weights.items()}

        for step in range(1, _N_TRAINING_STEPS + 1):
            batch = random.integers(len(cues), size=_BATCH_SIZE)
            batch_cues = (cues.take(batch, 0) - cue_mean) / cue_sd
            gradients = network._gradients(
                batch_cues, is_candidate.take(batch, 0), truth.take(batch, 0)
            )

            rate = _learning_rate(step)
            for name, gradient in gradients.items():
                first_moment = first_moments[name]
                second_moment = second_moments[name]
                first_moment += _FIRST_MOMENT_RATE * (gradient - first_moment)
                second_moment += _SECOND_MOMENT_RATE * (gradient * gradient - second_moment)
                weights[name] -= rate * first_moment / (np.sqrt(second_moment) + 1e-8)

        return network._for_raw_cues(cue_mean, cue_sd)

    def _forward(self, cues: Array, is_candidate: Array) -> tuple[Array, Array]:
        """Return the hidden activations, in one row for each slot, and the probabilities."""
        cue_rows = cues.reshape(-1, cues.shape[2])
        activations = np.maximum(cue_rows @ self.hidden + self.bias, 0)
        scores = activations @ self.output + cue_rows @ self.direct
        return activations, softmax(scores.reshape(is_candidate.shape), is_candidate)

    def _gradients(self, cues: Array, is_candidate: Array, truth: Array) -> dict[str, Array]:
        """Return the gradient of the mean cross-entropy, with weight decay, for each attribute."""
        activations, probabilities = self._forward(cues, is_candidate)
        cue_rows = cues.reshape(len(activations), -1)

        # The error is the gradient with respect to the scores. It passes back through the hidden
        # units that are active. Their output weights are multiplied in after the sums.
        error = (probabilities - truth).ravel() / len(cues)
        error_at_units = (activations > 0) * error[:, None]

        return {
            "hidden": cue_rows.T @ error_at_units * self.output + _WEIGHT_DECAY * self.hidden,
            "bias": np.ones_like(error) @ error_at_units * self.output,
            "output": error @ activations + _WEIGHT_DECAY * self.output,
            "direct": error @ cue_rows,
        }

    def _for_raw_cues(self, cue_mean: Array, cue_sd: Array) -> "Corrector":
        """Return the same network for raw cues, given that this one is for standardised cues.

        On the direct path, the mean only adds a constant to every score, which softmax ignores.
        """
        hidden = self.hidden / cue_sd[:, None]
        bias = self.bias - cue_mean @ hidden
        return Corrector(hidden, bias, self.output, self.direct / cue_sd)


def _initial_weights(n_cues: int, random: np.random.Generator) -> dict[str, Array]:
    """Return the weights of an untrained network, by the names of its attributes."""
    hidden = random.normal(size=(n_cues, _N_HIDDEN_UNITS)) / np.sqrt(n_cues)
    output = random.normal(size=_N_HIDDEN_UNITS) * _INITIAL_OUTPUT_SCALE / np.sqrt(_N_HIDDEN_UNITS)
    return {
        "hidden": as_float(hidden),
        "bias": np.zeros(_N_HIDDEN_UNITS, np.float32),
        "output": as_float(output),
        "direct": np.zeros(n_cues, np.float32),
    }


def _learning_rate(step: int) -> float:
    """Return the rate for a step, with Adam's correction for a second moment that starts at 0."""
    fraction_remaining = 1 - step / _N_TRAINING_STEPS
    bias_correction = (1 - (1 - _SECOND_MOMENT_RATE) ** step) ** 0.5
    return _LEARNING_RATE * fraction_remaining * bias_correction
