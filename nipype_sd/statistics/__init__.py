"""Fit a linear model at every vertex, and correct its p-values by permutation."""

from .inference import GlmFit, Inference, fit_glm

__all__ = ["GlmFit", "Inference", "fit_glm"]
