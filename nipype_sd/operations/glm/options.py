"""The options that say what ``sdtool glm`` and the ``GroupModel`` Interface are to test."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ... import defaults
from ...errors import InputError


@dataclass(frozen=True, kw_only=True)
class GlmOptions:
    """What to test, and in which maps. The names are those of the command's options.

    Attributes
    ----------
    output_dir : Path or None
        The output folder of a ``nipype-sd`` run, which has the maps. It is only read.
    maps : str or None
        In place of `output_dir`, the path of each scan's map on a standard mesh, with the table's
        columns and ``hemi`` as fields, such as ``"maps/{ID}_{hemi}.mgh"``.
    mask : str or None
        With `maps`, the path of a file of the vertices to test, with ``{hemi}`` for the side.
    table : Path
        A text file or workbook of covariates, with a column of the subjects' IDs.
    formula : str
        The model, such as ``"age + sex + group"``.
    measure : str or None
        The measure whose maps are tested, such as ``"thickness"``. `maps` does not need it.
    test : sequence of str
        The terms or levels to test together, such as ``["group"]``.
    contrast : str or None
        In place of `test`, a difference of adjusted means, such as ``"dx[c] - dx[b]"``.
    space : str or None
        The standard space of the maps. None stands for the atlas's own.
    fwhm : float or None
        The smoothing in mm, to choose among maps that were smoothed differently.
    hemi : sequence of str
        The hemispheres to test. If it is empty, all that have the measure are tested.
    asymmetry : bool
        Whether to test the asymmetry maps of a symmetric run, in place of the hemispheres.
    parcellation : str or None
        The parcellation whose regions are tested and name the clusters. None takes the run's first.
        With `maps`, it is a standard parcellation's name or a label file's path.
    blocks : str or None
        The table's column of sites or families.
    reference : mapping
        The reference level of each factor that is not to use its first level.
    alpha : float
        The largest corrected p at which a vertex is reported as part of a cluster.
    id_column, session_column : str or None
        The table's columns of IDs and of sessions. None takes the one that matches the scans.
    missing : sequence of str
        The codes that stand for a missing value in the model's columns, such as ``["-9999"]``.
    variance : {"unequal", "equal"}
        Whether to use the sandwich test or the pooled one.
    """

    output_dir: Path | None = None
    maps: str | None = None
    mask: str | None = None
    table: Path
    formula: str
    measure: str | None = None
    test: Sequence[str] = ()
    contrast: str | None = None
    space: str | None = None
    fwhm: float | None = None
    hemi: Sequence[str] = ()
    asymmetry: bool = False
    parcellation: str | None = None
    blocks: str | None = None
    reference: Mapping[str, str] = field(default_factory=dict)
    alpha: float = defaults.ALPHA
    id_column: str | None = None
    session_column: str | None = None
    missing: Sequence[str] = ()
    variance: str = defaults.VARIANCES[0]

    def __post_init__(self) -> None:
        """Refuse options that are out of range, or that contradict each other."""
        if self.maps is None:
            self._check_folder_options()
        else:
            self._check_pattern_options()

        if self.test and self.contrast is not None:
            raise InputError("--contrast takes the place of --test. Give only one of them.")
        if not self.test and self.contrast is None:
            raise InputError(
                "Say what to test: give --test, such as --test group, or --contrast, such as "
                '--contrast "group[patient] - group[control]".'
            )
        if not 0 < self.alpha < 1:
            raise InputError("Alpha is a p-value: give one between 0 and 1.")
        if self.asymmetry and self.hemi:
            raise InputError("Asymmetry is of both hemispheres. Do not choose one as well.")

    def _check_folder_options(self) -> None:
        """Refuse options that do not choose maps of an output folder."""
        if self.output_dir is None:
            raise InputError(
                "Say which maps to test: give the OUTPUT_DIR of a nipype-sd run and --measure, or "
                "--maps and --space."
            )
        if not self.measure:
            raise InputError("Say which of the run's measures to test, as in --measure thickness.")
        if self.mask is not None:
            raise InputError(
                "--mask is for --maps. To mask the maps of an output folder, give --mask to "
                "nipype-sd."
            )

    def _check_pattern_options(self) -> None:
        """Refuse options that mean nothing for maps that are given by a pattern."""
        if self.output_dir is not None:
            raise InputError(
                f"--maps takes the place of OUTPUT_DIR, but {self.output_dir} was given too. Give "
                "only one of them, and put the pattern in quotes."
            )
        if not self.space:
            raise InputError(
                "--maps needs --space, to say which mesh the maps are on: fsaverage5, fsaverage6, "
                "fsaverage or fsLR."
            )
        if self.fwhm is not None:
            raise InputError(
                "--fwhm only chooses among the maps of an output folder, and smooths nothing. "
                "Leave it out, and give --maps files that are smoothed already."
            )
        if self.asymmetry:
            raise InputError(
                "--asymmetry is for the output folder of a --symmetric run. To test your own maps "
                "of asymmetry, give them to --maps with --hemi L."
            )
