"""The output folder, a BIDS derivatives dataset: its description and the names in it."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ... import __version__
from ...errors import InputError
from ..atomic import check_writable, write_bytes
from ..files import as_input_error
from ..formats.tables import read_json, write_json
from ..names import bids_label
from ..spaces import FSAVERAGE, Space
from ..subject import SubjectFiles

VERSION = 1
_VERSION_KEY = "NipypeSDLayoutVersion"

ASYMMETRY = "LR"
"""The ``hemi`` of maps that compare the two sides."""

MSMSULC = "msmsulc"
"""The ``desc`` by which sMRIPrep knows a sphere that it need not make."""

WHITE_AREA = "whitearea"
"""The name of the group map of the subjects' mean vertex areas."""

SYMMETRIC = "Symmetric"
"""The field of a sidecar whose space is the mirror image of the other hemisphere's."""

_DENSE = "space-fsLR_den-91k"  # sMRIPrep's name, although the files hold only cortex

# What BIDS has no rules for yet.
_IGNORED = """report.html group logs tpl-* *.surf.gii *.shape.gii sub-*_space-* *_sphere.json
*_confidence.json *_regions.tsv *_regions.json *_wide.tsv *_wide.json
*_strain*.json sub-*_atlas-*"""
_README = """Cortical surfaces registered by nipype_sd.

sub-*/anat/  each subject's registered sphere, predicted labels, and measures on common meshes
tpl-*/       the atlas that the subjects were registered to, with its mesh and any classifiers
group/       tables and maps of the whole cohort
logs/        what each subject's results were made from
report.html  a group run's figures, and a paragraph on its methods

Each table has a JSON file that describes its columns. Predicted labels are model-labelled.
In Python, nipype_sd.study.Results(folder) opens all of this as tables and arrays.
"""


def check_output_folder(folder: Path) -> None:
    """Refuse a folder that cannot be written, or that holds some other dataset."""
    check_writable(folder)
    description = folder / "dataset_description.json"
    if not description.exists():
        return
    with as_input_error(description, "Choose another output folder."):
        _check_description(description)


def _check_description(path: Path) -> None:
    content = read_json(path)
    if not isinstance(content, dict) or _VERSION_KEY not in content:
        raise ValueError("it describes a dataset that nipype_sd did not write")
    if content[_VERSION_KEY] > VERSION:
        raise InputError(f"{path.parent}: was written by a later nipype_sd. Upgrade nipype_sd.")


def check_is_ours(folder: Path) -> None:
    """Refuse a folder that is not an output folder which we can read."""
    description = folder / "dataset_description.json"
    if not description.exists():
        raise InputError(f"{description}: is missing. Give the OUTPUT_DIR of a nipype-sd run.")
    with as_input_error(description, "Give the OUTPUT_DIR of a nipype-sd run."):
        _check_description(description)


def describe_output_folder(folder: Path) -> None:
    write_json(
        folder / "dataset_description.json",
        {
            "Name": "Cortical surface registration by nipype_sd",
            "BIDSVersion": "1.10.0",
            "DatasetType": "derivative",
            "GeneratedBy": [{"Name": "nipype_sd", "Version": __version__}],
            _VERSION_KEY: VERSION,
        },
    )
    if not any(folder.glob("README*")):
        write_bytes(folder / "README", _README.encode())
    ignore = folder / ".bidsignore"
    lines = ignore.read_bytes().splitlines() if ignore.exists() else []
    if lacking := [pattern for pattern in _IGNORED.encode().split() if pattern not in lines]:
        write_bytes(ignore, b"".join(line + b"\n" for line in (*lines, *lacking)))


def smoothing_label(fwhm: float) -> str | None:
    """The ``desc`` of a smoothed map."""
    return f"fwhm{fwhm:g}".replace(".", "p") if fwhm else None


@dataclass(frozen=True)
class Outputs:
    """The paths of one hemisphere's results in one atlas's space, or on a standard ``mesh``."""

    folder: Path
    hemi: str
    space: str
    method: str
    symmetric: bool = False
    mesh: Space | None = None

    def on(self, mesh: Space | None) -> "Outputs":
        return replace(self, mesh=mesh)

    @property
    def _side(self) -> str:
        return "" if self.hemi == ASYMMETRY else f"hemi-{self.hemi}_"

    @property
    def _where(self) -> str:
        where = self.mesh.entities if self.mesh else f"space-{self.space}"
        return where + "_meas-asymmetry" * (self.hemi == ASYMMETRY)

    def _of_subject(self, subject: SubjectFiles, ending: str, *, sided: bool = True) -> Path:
        name = f"{subject.name}_{self._side * sided}{ending}"
        return self.folder.joinpath(*subject.name.split("_"), "anat", name)

    def registered(self, subject: SubjectFiles, ending: str) -> Path:
        """A file that the registration makes, on the subject's own mesh."""
        return self._of_subject(subject, f"space-{self.space}_desc-{self.method}_{ending}")

    def sphere(self, subject: SubjectFiles, extension: str = "surf.gii") -> Path:
        return self.registered(subject, f"sphere.{extension}")

    def made_sphere(self, subject: SubjectFiles) -> Path:
        return self._of_subject(subject, "desc-made_sphere.surf.gii")

    def parcels(self, subject: SubjectFiles, entities: str) -> Path:
        return self._of_subject(subject, f"{entities}_dseg.label.gii")

    def dscalar(self, subject: SubjectFiles, name: str, fwhm: float) -> Path:
        return self._of_subject(
            subject, f"{_DENSE}_{_measure(name, fwhm)}.dscalar.nii", sided=False
        )

    def dlabel(self, subject: SubjectFiles | None, entities: str) -> Path:
        """A subject's labels, or a standard parcellation, which is the same for all."""
        ending = f"{_DENSE}_{entities}_dseg.dlabel.nii"
        if subject:
            return self._of_subject(subject, ending, sided=False)
        return self.of_atlas("").with_name(f"tpl-{self.space}_{ending}")

    def labels(self, subject: SubjectFiles, parcellation: str, desc: str) -> Path:
        return self._of_subject(subject, f"{seg(parcellation)}_desc-{desc}_dseg.label.gii")

    def confidence(self, subject: SubjectFiles, parcellation: str, desc: str) -> Path:
        return self._of_subject(subject, f"{seg(parcellation)}_desc-{desc}_confidence.shape.gii")

    def _log(self, name: str, ending: str) -> Path:
        return self.folder / "logs" / name.split("_")[0] / f"{name}_hemi-{self.hemi}_{ending}"

    def provenance(self, subject: SubjectFiles) -> Path:
        return self._log(subject.name, f"space-{self.space}_desc-{self.method}_provenance.json")

    def skipped(self, name: str) -> Path:
        return self._log(name, "skipped.txt")

    def of_atlas(self, ending: str) -> Path:
        name = f"tpl-{self.space}_{self._side}{f'{self._where}_' * bool(self.mesh)}{ending}"
        return self.folder / f"tpl-{self.space}" / name

    def described(self, description: str, *, in_space: bool = True) -> dict[str, Any]:
        """A file's sidecar. BIDS wants the mesh of a space that is not a standard one."""
        if not in_space:
            return {"Description": description, "SpatialReference": "orig"}
        if self.space == FSAVERAGE or self.mesh:
            return {"Description": description}
        side = replace(self, hemi=self.hemi[0])
        mesh = side.of_atlas("sphere.surf.gii").relative_to(self.folder)
        sidecar = {"Description": description, "SpatialReference": f"bids::{mesh.as_posix()}"}
        return sidecar | ({SYMMETRIC: True} if self.symmetric else {})

    def atlas_parcels(self, entities: str) -> Path:
        return self.of_atlas(f"{entities}_dseg.label.gii")

    def classifier(self, parcellation: str) -> Path:
        return self.of_atlas(f"{seg(parcellation)}_classifier.npz")

    def atlas_labels(self, parcellation: str) -> Path:
        return self.atlas_parcels(seg(parcellation))

    def measure(self, subject: SubjectFiles, name: str, fwhm: float) -> Path:
        return self._of_subject(subject, f"{self._where}_{_measure(name, fwhm)}.shape.gii")

    def _of_group(self, ending: str) -> Path:
        return self.folder / "group" / f"{self._side}{ending}"

    def stack(self, name: str, fwhm: float) -> Path:
        return self._of_group(f"{self._where}_{_measure(name, fwhm)}.func.gii")

    def stack_table(self, name: str, fwhm: float) -> Path:
        return self._of_group(f"{self._where}_{_measure(name, fwhm)}_subjects.tsv")

    def group_map(self, name: str, fwhm: float, statistic: str) -> Path:
        return self._of_group(f"{self._where}_stat-{statistic}_{_measure(name, fwhm)}.shape.gii")

    def histogram_table(self) -> Path:
        return self._of_group(f"space-{self.space}_stat-t_histogram.tsv")

    def regions_tables(self, entities: str, subject: SubjectFiles | None) -> list[Path]:
        """The long and the wide one, of a subject or of the group."""
        start = f"{entities}_" * bool(entities)
        # Users' scripts take *_regions.tsv for the long table, so the wide one ends otherwise.
        endings = f"{start}regions.tsv", f"{start}desc-regions_wide.tsv"
        return [self._of_subject(subject, e) if subject else self._of_group(e) for e in endings]

    def borders_table(self) -> Path:
        return self._of_group("desc-pairs_borders.tsv")

    def record(self) -> Path:
        return self._of_group("run.json")

    def report(self) -> Path:
        return self.folder / "report.html"

    def registration_table(self) -> Path:
        return self._of_group(f"space-{self.space}_desc-{self.method}_registration.tsv")

    def scores_table(self, parcellation: str, rows: str) -> Path:
        """``rows`` is subjects or structures."""
        return self._of_group(f"{seg(parcellation)}_desc-cv_{rows}.tsv")


def _measure(name: str, fwhm: float) -> str:
    return (f"desc-{smoothing_label(fwhm)}_" if fwhm else "") + bids_label(name)


def seg(parcellation: str) -> str:
    return f"seg-{bids_label(parcellation)}"
