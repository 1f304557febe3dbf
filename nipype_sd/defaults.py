"""The defaults and choices that commands, Interfaces and functions share.

They are here so that ``--help`` need import nothing slow. The first of a list of choices is its
default.
"""

from typing import Literal, TypeAlias, get_args

LEVELS = ("participant", "group")
HEMIS = ("L", "R")
HCP_MESHES = ("native", "32k")

METHODS = ("demons", "dartel", "spectral")
SMOOTHNESS = 1.0
ROUNDS, SPECTRAL_ROUNDS = 2, 1

Kind: TypeAlias = Literal["fusion", "bayes", "vote"]
CLASSIFIERS: tuple[Kind, ...] = get_args(Kind)
LEAVE_OUT = 10

INTERPOLATIONS = ("barycentric", "area")
VALUE_KINDS = ("map", "labels", "amount")

Metric: TypeAlias = Literal["lcc", "ssd"]
BundleMetric: TypeAlias = Literal["closest", "currents"]
METRICS: tuple[Metric, ...] = get_args(Metric)
BUNDLE_METRICS: tuple[BundleMetric, ...] = get_args(BundleMetric)
GAMMA = 1.5
TensorAxes: TypeAlias = Literal["voxel", "fsl", "scanner"]
TENSOR_AXES: tuple[TensorAxes, ...] = get_args(TensorAxes)

CORRECTIONS = ("tfce", "cluster", "max")
PERMUTATIONS = 5000
CLUSTER_THRESHOLD = 0.001
ALPHA = 0.05

THREADS = 1
