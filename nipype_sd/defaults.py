"""The defaults and choices that the commands, the Interfaces and the functions share.

They are here so that ``--help`` need import nothing slow. Where an option has choices and a fixed
default, the default is the first of them.
"""

from typing import Literal, TypeAlias, get_args

# The BIDS App's input

LEVELS = ("participant", "group")
"""The BIDS App's analysis levels."""

HEMIS = ("L", "R")
"""The hemispheres, as BIDS spells them."""

VOLUME = "volume"
"""The domain of a study of volumes. That of a study of surfaces is a hemisphere."""

DOMAINS = (*HEMIS, VOLUME)
"""What one plan of a study may work on: a hemisphere's surface, or the brain's volume."""

HCP_MESHES = ("native", "32k")
"""The meshes of an HCP folder that can be read: the subject's own, and fs_LR 32k."""

# Surface registration

METHODS = ("demons", "dartel", "spectral")
"""The methods that register surfaces."""

SMOOTHNESS = 1.0
"""The factor on a warp's smoothing, for surfaces and volumes alike."""

ROUNDS = 2
"""How often a cohort is registered and averaged to build its atlas, after the first guess."""

SPECTRAL_ROUNDS = 1
"""The number of such rounds for spectral matching."""

# Labels

Kind: TypeAlias = Literal["fusion", "bayes", "vote"]
CLASSIFIERS: tuple[Kind, ...] = get_args(Kind)
"""The kinds of classifier that predict a subject's labels."""

LEAVE_OUT = 10
"""The number of people in a cross-validation fold."""

# Resampling

INTERPOLATIONS = ("barycentric", "area")
"""The ways to resample: within the enclosing triangle, or by averaging vertices by their area."""

VALUE_KINDS = ("map", "labels", "amount")
"""What a file's values may be: a map is averaged, labels are voted on, an amount keeps its sum."""

MEASURE_KINDS = ("map", "amount")
"""The kinds of values that a measure may have."""

MAX_FWHM = 100
"""The widest smoothing of a study's measures, as a full width at half maximum in mm."""

# Volume registration

VOLUME_METHOD = "geometric"
"""The method that registers a study's volumes, which is Geometric Demons."""

STUDY_METHODS = (*METHODS, VOLUME_METHOD)
"""The methods of the BIDS App: those for surfaces, and the one for volumes."""

VOLUME_ROUNDS = 4
"""How often a cohort's volumes are registered and averaged to build their template."""

Metric: TypeAlias = Literal["lcc", "ssd"]
METRICS: tuple[Metric, ...] = get_args(Metric)
"""The ways to compare images: local correlation, and the sum of squared differences."""

BundleMetric: TypeAlias = Literal["closest", "currents"]
BUNDLE_METRICS: tuple[BundleMetric, ...] = get_args(BundleMetric)
"""The ways to compare fibre bundles: by closest points, and as currents."""

GAMMA = 1.5
"""How far from a bundle it overrules the images, in voxels of each level of resolution."""

TensorAxes: TypeAlias = Literal["voxel", "fsl", "scanner"]
TENSOR_AXES: tuple[TensorAxes, ...] = get_args(TensorAxes)
"""The axes that diffusion tensors may be along. FSL's are the voxel axes, but with x reversed in a
right-handed image."""

# Statistics

CORRECTIONS = ("tfce", "cluster", "max")
"""The corrections for testing many vertices: by threshold-free cluster enhancement, by the area of
clusters, and by the maximum statistic."""

PERMUTATIONS = 5000
"""The number of permutations in a test."""

MAX_PERMUTATIONS = 10_000_000
"""The most permutations that ``sdtool glm`` takes. So many run for a day or more."""

VARIANCES = ("unequal", "equal")
"""What a test assumes of people's noise. The first gives the sandwich test, and the second the
pooled test."""

CLUSTER_THRESHOLD = 0.001
"""The uncorrected p-value below which vertices form clusters."""

ALPHA = 0.05
"""The corrected p-value at or below which a cluster is reported."""

# Resources

THREADS = 1
"""The number of threads in a process."""
