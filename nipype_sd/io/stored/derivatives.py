"""Name the files in the output folder, which is a BIDS derivatives dataset.

The folder has a subject's files in ``sub-*/[ses-*/]anat/``, the atlas's in ``tpl-*/``, the cohort's
in ``group/``, and the record in ``logs/``. *Entities* are the ``key-value`` pairs of a BIDS name.
An argument called ``entities`` holds those of a parcellation, such as ``atlas-Yeo2011_seg-7n``.
A *domain* is what a file is of: the hemisphere ``L`` or ``R``, or the ``volume``.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from ...defaults import VOLUME, VOLUME_METHOD
from ..formats.tables import read_json
from ..names import bids_label
from ..problems import as_input_error
from ..spaces import FSAVERAGE, Space
from ..subject import SubjectFiles

if TYPE_CHECKING:  # The readers of volumes are slow to import, and surfaces need none.
    from ..volume_subject import VolumeSubjectFiles

ScanFiles: TypeAlias = "SubjectFiles | VolumeSubjectFiles"
"""The files of one scan in one domain."""

ASYMMETRY_HEMI = "LR"
"""The ``hemi`` of maps that compare the two hemispheres."""

MSMSULC = "msmsulc"
"""The ``desc`` by which sMRIPrep knows a sphere that it need not make."""

WHITE_AREA = "whitearea"
"""The name of the group map of the subjects' mean vertex areas."""

SYMMETRIC_FIELD = "Symmetric"
"""The sidecar field which says that a space is the mirror image of the other hemisphere's."""

STUDY_VOLUME = "studyvol"
"""The name of a study's volume template. fMRIPrep would take ``tpl-study`` for a surface space."""

# The names of a volume template's files end so, after ``tpl-NAME_``. sMRIPrep asks for the one T1w
# that has no desc, and for the one mask that has desc-brain.
TEMPLATE_ENDING = "template.npz"
TEMPLATE_MEAN_ENDING = "res-1_T1w.nii.gz"
TEMPLATE_VARIANCE_ENDING = "res-1_desc-variance_T1w.nii.gz"
TEMPLATE_MASK_ENDING = "res-1_desc-brain_mask.nii.gz"

REPORT_NAME = "report.html"
"""The name of the group level's report."""

_SETTINGS_ENDING = "run.json"

# This is sMRIPrep's name for the space of CIFTI files, although ours hold only the cortex.
_CIFTI_SPACE = "space-fsLR_den-91k"


def domain_prefix(domain: str) -> str:
    """Return ``hemi-L_`` or ``hemi-R_``, or nothing for asymmetry and for the volume."""
    if domain in (ASYMMETRY_HEMI, VOLUME):
        return ""
    return f"hemi-{domain}_"


def read_group_settings(folder: Path, domain: str) -> dict[str, Any]:
    """Read the settings of a domain's last group run, which are empty if there was none."""
    path = folder / "group" / f"{domain_prefix(domain)}{_SETTINGS_ENDING}"
    if not path.exists():
        return {}
    with as_input_error(path):
        return dict(read_json(path))


def scan_folder(folder: Path, scan_name: str) -> Path:
    """Return a scan's folder in an output folder: ``sub-01``, or ``sub-01/ses-a``."""
    return folder.joinpath(*scan_name.split("_"))


def sidecar_path(path: Path) -> Path:
    """Return the path of a file's sidecar, whose name drops a whole ending such as .shape.gii."""
    stem, _, _ = path.name.partition(".")
    return path.with_name(f"{stem}.json")


def names_table_path(labels_path: Path) -> Path:
    """Return the path of the BIDS table that names the regions of a volume of labels."""
    return sidecar_path(labels_path).with_suffix(".tsv")


def log_path(folder: Path, scan_name: str, domain: str, ending: str) -> Path:
    """Return the path of a scan's log. All of a person's sessions share one folder."""
    person, _, _ = scan_name.partition("_")
    return folder / "logs" / person / f"{scan_name}_{domain_prefix(domain)}{ending}"


def skipped_note_path(folder: Path, scan_name: str, domain: str) -> Path:
    """Return the path of the note on why a scan was left out."""
    return log_path(folder, scan_name, domain, "skipped.txt")


def method_label(settings: Mapping[str, Any]) -> str:
    """Return the ``desc`` of the spheres of the run that had these settings."""
    return bids_label(settings.get("Method") or settings.get("GivenRegistration") or "")


def smoothing_label(fwhm: float) -> str | None:
    """Return the ``desc`` of a map smoothed by ``fwhm`` mm, such as ``fwhm2p5``, or None for 0."""
    if not fwhm:
        return None
    return f"fwhm{fwhm:g}".replace(".", "p")


def parse_smoothing_label(label: str | None) -> float:
    """Return the smoothing in mm that `smoothing_label` gave this label for."""
    if label is None:
        return 0
    return float(label.removeprefix("fwhm").replace("p", "."))


def seg_entity(parcellation: str) -> str:
    """Return the entity, such as ``seg-aparc``, that names the cohort's own parcellation."""
    return f"seg-{bids_label(parcellation)}"


def built_in_name(name: str, measures: Iterable[str]) -> str:
    """Return the name under which a built-in result, such as the group map ``depth``, is written.

    That is its own, unless one of the run's measures has it. It then starts with ``builtin``.
    """
    # Some file systems do not tell upper from lower case.
    taken_names = {bids_label(measure).lower() for measure in measures}
    while name in taken_names:
        name = f"builtin{name}"
    return name


def _measure_ending(name: str, fwhm: float) -> str:
    """Return the part of a file's name that says which measure it is and how it was smoothed."""
    if not fwhm:
        return bids_label(name)
    return f"desc-{smoothing_label(fwhm)}_{bids_label(name)}"


class StudyPaths(ABC):
    """The paths of those results that surfaces and volumes both have."""

    folder: Path
    space: str
    method: str

    @property
    @abstractmethod
    def domain(self) -> str:
        """The hemisphere that the results are of, or the volume."""

    @abstractmethod
    def atlas(self) -> Path:
        """Return the path of the file that later runs read the atlas from."""

    @abstractmethod
    def classifier(self, parcellation: str) -> Path:
        """Return the path of the classifier that was trained on all labelled subjects."""

    @abstractmethod
    def quality(self, subject: ScanFiles) -> Path:
        """Return the path of the figures, the verdict and the warnings of our registration."""

    # A subject's logs

    def provenance(self, subject: ScanFiles) -> Path:
        """Return the path of the record of what a subject's results were made from."""
        ending = f"{self._registration_entities}_provenance.json"
        return log_path(self.folder, subject.name, self.domain, ending)

    def skipped(self, name: str) -> Path:
        """Return the path of the note on why the scan called ``name`` was left out."""
        return skipped_note_path(self.folder, name, self.domain)

    # The cohort's files

    def regions_tables(self, entities: str, subject: "ScanFiles | None") -> list[Path]:
        """Return the paths of the long and wide region tables, of a subject or the cohort."""
        prefix = f"{entities}_" if entities else ""
        # Users' scripts take *_regions.tsv for the long table, so the wide one ends otherwise.
        endings = [f"{prefix}regions.tsv", f"{prefix}desc-regions_wide.tsv"]
        if subject is None:
            return [self._group_file(ending) for ending in endings]
        return [self._subject_file(subject, ending) for ending in endings]

    def registration_table(self) -> Path:
        """Return the path of the table of each registration's quality."""
        return self._group_file(f"{self._registration_entities}_registration.tsv")

    def scores_table(self, parcellation: str, rows: str) -> Path:
        """Return the path of cross-validation's scores, for ``"subjects"`` or ``"structures"``."""
        return self._group_file(f"{seg_entity(parcellation)}_desc-cv_{rows}.tsv")

    def record(self) -> Path:
        """Return the path of the last group run's settings."""
        return self._group_file(_SETTINGS_ENDING)

    def report(self) -> Path:
        """Return the path of the HTML report, which covers every domain."""
        return self.folder / REPORT_NAME

    # The pieces of all these paths

    @property
    def _registration_entities(self) -> str:
        """The entities that name the atlas and the method."""
        return f"space-{self.space}_desc-{self.method}"

    @property
    def _atlas_folder(self) -> Path:
        """The folder of the atlas's files."""
        return self.folder / f"tpl-{self.space}"

    def _anat_folder(self, subject: ScanFiles) -> Path:
        """Return a subject's folder: ``sub-01/anat``, or ``sub-01/ses-a/anat``."""
        return scan_folder(self.folder, subject.name) / "anat"

    def _subject_file(self, subject: ScanFiles, ending: str) -> Path:
        """Return the path of one of a subject's files for this domain."""
        return self._anat_folder(subject) / f"{subject.name}_{domain_prefix(self.domain)}{ending}"

    def _group_file(self, ending: str) -> Path:
        """Return the path of one of the cohort's files for this domain."""
        return self.folder / "group" / f"{domain_prefix(self.domain)}{ending}"


@dataclass(frozen=True)
class OutputPaths(StudyPaths):
    """The paths of one hemisphere's results. Nothing is read or written here.

    In the methods, ``name`` is a measure's name, ``fwhm`` is its smoothing in mm (0 for none), and
    ``ending`` is the rest of a file's name, after the entities that the method puts first.

    Attributes
    ----------
    folder
        The output folder.
    hemi
        ``"L"``, ``"R"``, or `ASYMMETRY_HEMI` for maps of left minus right.
    space
        The name of the atlas that the subjects are registered to.
    method
        The registration method, as a BIDS label.
    symmetric
        Whether the other hemisphere's atlas is this one's mirror image.
    mesh
        The standard mesh that maps are on, or None for the atlas's own.
    """

    folder: Path
    hemi: str
    space: str
    method: str
    symmetric: bool = False
    mesh: Space | None = None

    @property
    def domain(self) -> str:
        """The hemisphere that the results are of."""
        return self.hemi

    def on(self, mesh: Space | None) -> "OutputPaths":
        """Return the paths of the same results on a standard mesh, or on the atlas's for None."""
        return replace(self, mesh=mesh)

    def described(self, description: str, *, in_space: bool = True) -> dict[str, Any]:
        """Return the content of a file's JSON sidecar.

        ``in_space`` is False for a file in the subject's own space. For a space that is not a
        standard one, BIDS wants a reference to its mesh.
        """
        sidecar: dict[str, Any] = {"Description": description}
        if not in_space:
            sidecar["SpatialReference"] = "orig"
            return sidecar
        if self.space == FSAVERAGE or self.mesh:
            return sidecar

        mesh_hemi = "L" if self.hemi == ASYMMETRY_HEMI else self.hemi
        mesh_file = replace(self, hemi=mesh_hemi).of_atlas("sphere.surf.gii")
        sidecar["SpatialReference"] = f"bids::{mesh_file.relative_to(self.folder).as_posix()}"
        if self.symmetric:
            sidecar[SYMMETRIC_FIELD] = True
        return sidecar

    # A subject's files

    def registered(self, subject: ScanFiles, ending: str) -> Path:
        """Return the path of a file that the registration makes, on the subject's own mesh."""
        return self._subject_file(subject, f"{self._registration_entities}_{ending}")

    def sphere(self, subject: SubjectFiles, extension: str = "surf.gii") -> Path:
        """Return the path of the registered sphere or, with ``"json"``, of its sidecar."""
        return self.registered(subject, f"sphere.{extension}")

    def quality(self, subject: ScanFiles) -> Path:
        """Return the path of the registered sphere's sidecar, which has its figures."""
        return self.registered(subject, "sphere.json")

    def made_sphere(self, subject: SubjectFiles) -> Path:
        """Return the path of the unregistered sphere that we made from the white surface."""
        return self._subject_file(subject, "desc-made_sphere.surf.gii")

    def parcels(self, subject: SubjectFiles, entities: str) -> Path:
        """Return the path of a standard parcellation on the subject's mesh."""
        return self._subject_file(subject, f"{entities}_dseg.label.gii")

    def labels(self, subject: SubjectFiles, parcellation: str, desc: str) -> Path:
        """Return the path of predicted labels. ``desc`` is ``cv`` (left out) or ``auto``."""
        return self._subject_file(subject, f"{seg_entity(parcellation)}_desc-{desc}_dseg.label.gii")

    def confidence(self, subject: SubjectFiles, parcellation: str, desc: str) -> Path:
        """Return the path of the map of the classifier's confidence in its predicted labels."""
        return self._subject_file(
            subject, f"{seg_entity(parcellation)}_desc-{desc}_confidence.shape.gii"
        )

    def measure(self, subject: SubjectFiles, name: str, fwhm: float) -> Path:
        """Return the path of a subject's measure, resampled onto the common mesh."""
        ending = f"{self._space_entities}_{_measure_ending(name, fwhm)}.shape.gii"
        return self._subject_file(subject, ending)

    # CIFTI files, which hold both hemispheres

    def dscalar(self, subject: SubjectFiles, name: str, fwhm: float) -> Path:
        """Return the path of a subject's measure as CIFTI."""
        ending = f"{_CIFTI_SPACE}_{_measure_ending(name, fwhm)}.dscalar.nii"
        return self._anat_folder(subject) / f"{subject.name}_{ending}"

    def dlabel(self, subject: SubjectFiles | None, entities: str) -> Path:
        """Return the path of a subject's labels as CIFTI.

        With None for the subject, it is that of a standard parcellation, which is the same for all.
        """
        ending = f"{_CIFTI_SPACE}_{entities}_dseg.dlabel.nii"
        if subject is None:
            return self._atlas_folder / f"tpl-{self.space}_{ending}"
        return self._anat_folder(subject) / f"{subject.name}_{ending}"

    # A subject's logs

    def summary(self, subject: SubjectFiles) -> Path:
        """Return the path of what a group run needs of a subject, beside its other outputs."""
        ending = f"{self._registration_entities}_summary.npz"
        return log_path(self.folder, subject.name, self.hemi, ending)

    # The atlas's files

    def of_atlas(self, ending: str) -> Path:
        """Return the path of one of the atlas's files."""
        if self.mesh:
            ending = f"{self._space_entities}_{ending}"
        return self._atlas_folder / f"tpl-{self.space}_{domain_prefix(self.hemi)}{ending}"

    def atlas(self) -> Path:
        """Return the path of the file that later runs read the atlas from."""
        return self.of_atlas("atlas.npz")

    def atlas_parcels(self, entities: str) -> Path:
        """Return the path of a parcellation on the common mesh."""
        return self.of_atlas(f"{entities}_dseg.label.gii")

    def atlas_labels(self, parcellation: str) -> Path:
        """Return the path of the labelled subjects' commonest label at each vertex."""
        return self.atlas_parcels(seg_entity(parcellation))

    def classifier(self, parcellation: str) -> Path:
        """Return the path of the classifier that was trained on all labelled subjects."""
        return self.of_atlas(f"{seg_entity(parcellation)}_classifier.npz")

    # The cohort's files

    def stack(self, name: str, fwhm: float) -> Path:
        """Return the path of the one file that has every subject's map of a measure."""
        return self._group_file(f"{self._space_entities}_{_measure_ending(name, fwhm)}.func.gii")

    def stack_table(self, name: str, fwhm: float) -> Path:
        """Return the path of the table that says whose each map of a `stack` is."""
        measure = _measure_ending(name, fwhm)
        return self._group_file(f"{self._space_entities}_{measure}_subjects.tsv")

    def group_map(self, name: str, fwhm: float, statistic: str) -> Path:
        """Return the path of a measure's ``mean``, ``rms`` or ``t`` over the cohort."""
        measure = _measure_ending(name, fwhm)
        return self._group_file(f"{self._space_entities}_stat-{statistic}_{measure}.shape.gii")

    def histogram_table(self, measures: Iterable[str]) -> Path:
        """Return the path of the histograms of the T values, in a run that has these measures."""
        if built_in_name("histogram", measures) != "histogram":
            # Otherwise the table would share its sidecar with that measure's map of T.
            return self._group_file(f"space-{self.space}_stat-t_desc-builtin_histogram.tsv")
        return self._group_file(f"space-{self.space}_stat-t_histogram.tsv")

    def borders_table(self) -> Path:
        """Return the path of the table of distances between subjects' borders."""
        return self._group_file("desc-pairs_borders.tsv")

    # The pieces of all these paths

    @property
    def _space_entities(self) -> str:
        """The entities that name the common mesh, and that mark a map of asymmetry."""
        entities = self.mesh.entities if self.mesh else f"space-{self.space}"
        if self.hemi == ASYMMETRY_HEMI:
            entities += "_meas-asymmetry"
        return entities


@dataclass(frozen=True)
class VolumeOutputPaths(StudyPaths):
    """The paths of a volume study's results. Nothing is read or written here.

    Attributes
    ----------
    folder
        The output folder.
    space
        The name of the template that the subjects are registered to.
    method
        The registration method, as a BIDS label.
    """

    folder: Path
    space: str = STUDY_VOLUME
    method: str = VOLUME_METHOD

    @property
    def domain(self) -> str:
        """The volume."""
        return VOLUME

    def described(self, description: str, *, in_space: bool = True) -> dict[str, Any]:
        """Return the content of a file's JSON sidecar.

        ``in_space`` is False for a file on the subject's own grid.
        """
        reference = "orig"
        if in_space:
            reference = f"bids::{self.template_image().relative_to(self.folder).as_posix()}"
        return {"Description": description, "SpatialReference": reference}

    # A subject's files

    def field(self, subject: ScanFiles) -> Path:
        """Return the path of the field that brings the subject's images onto the template."""
        return self._subject_file(subject, f"from-T1w_to-{self.space}_mode-image_xfm.nii.gz")

    def inverse_field(self, subject: ScanFiles) -> Path:
        """Return the path of the field that brings the template's images onto the subject."""
        return self._subject_file(subject, f"from-{self.space}_to-T1w_mode-image_xfm.nii.gz")

    def warped(self, subject: ScanFiles) -> Path:
        """Return the path of the subject's brain on the template's grid."""
        return self._subject_file(subject, f"space-{self.space}_desc-brain_T1w.nii.gz")

    def log_jacobian(self, subject: ScanFiles) -> Path:
        """Return the path of the map of the subject's local volume against the template's."""
        return self._subject_file(subject, f"space-{self.space}_logjacobian.nii.gz")

    def quality(self, subject: ScanFiles) -> Path:
        """Return the path of the figures, the verdict and the warnings of the registration."""
        return self._subject_file(subject, f"{self._registration_entities}_registration.json")

    def labels(self, subject: ScanFiles, parcellation: str, desc: str) -> Path:
        """Return the path of predicted labels. ``desc`` is ``cv`` (left out) or ``auto``."""
        return self._subject_file(subject, f"{seg_entity(parcellation)}_desc-{desc}_dseg.nii.gz")

    # The template's files

    def in_template_folder(self, name: str) -> Path:
        """Return the path of the template's file that has this whole name."""
        return self._atlas_folder / name

    def of_atlas(self, ending: str) -> Path:
        """Return the path of one of the template's files."""
        return self.in_template_folder(f"tpl-{self.space}_{ending}")

    def atlas(self) -> Path:
        """Return the path of the file that later runs read the template from."""
        return self.of_atlas(TEMPLATE_ENDING)

    def template_image(self) -> Path:
        """Return the path of the template's mean image."""
        return self.of_atlas(TEMPLATE_MEAN_ENDING)

    def template_variance(self) -> Path:
        """Return the path of the template's image of the variance between subjects."""
        return self.of_atlas(TEMPLATE_VARIANCE_ENDING)

    def template_mask(self) -> Path:
        """Return the path of the template's brain mask."""
        return self.of_atlas(TEMPLATE_MASK_ENDING)

    def atlas_labels(self, parcellation: str) -> Path:
        """Return the path of the labelled subjects' commonest label at each voxel."""
        return self.of_atlas(f"res-1_{seg_entity(parcellation)}_dseg.nii.gz")

    def classifier(self, parcellation: str) -> Path:
        """Return the path of the classifier that was trained on all labelled subjects."""
        return self.of_atlas(f"{seg_entity(parcellation)}_classifier.npz")

    # The cohort's files

    def rounds_table(self) -> Path:
        """Return the path of the table of how much each round changed the template."""
        return self._group_file(f"{self._registration_entities}_rounds.tsv")
