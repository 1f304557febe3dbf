"""A linear model at every vertex, corrected by permutation."""

from .inference import GlmFit, Inference, fit_glm

__all__ = ["GlmFit", "Inference", "fit_glm"]
