"""Write the synthetic example cohorts: surfaces in FreeSurfer's layout and in BIDS, and volumes."""

from pathlib import Path

from ...errors import InputError
from ...geometry.sphere import RADIUS
from ...io.atomic import check_writable, write_bytes
from ...io.formats import freesurfer, gifti
from ...io.formats.label_names import write_label_names
from ...io.formats.tables import write_json
from ...io.formats.volumes import write_volume
from .phantom import Phantom, make_phantom, thin_region
from .volume_phantom import REGIONS, VOXEL_SIZE, make_volume_phantom

N_SUBJECTS = 13
"""The number of subjects. All but the last are labelled."""

N_VOLUMES = 8
"""The number of subjects in the cohort of volumes."""

N_LABELLED_VOLUMES = 6
"""How many of those are labelled. They are the first."""

PARCELLATION = "regions"
"""The name of the subjects' parcellation."""

THINNED = "region10"
"""The region of the left hemisphere that is thinner in the patients."""

THINNING = 0.6
"""How much thinner that region is, in mm."""

# The ages go up in steps, and wrap round within a range. All three numbers are in years.
_YOUNGEST_AGE = 50
_AGE_STEP = 11
_AGE_RANGE = 29

_BIDS_VERSION = "1.10.0"
_AS_DERIVATIVE = {"DatasetType": "derivative", "GeneratedBy": [{"Name": "sdtool example"}]}

_README = f"""Synthetic cohorts written by `sdtool example`. No real person's data is in them.

freesurfer/  {N_SUBJECTS} left hemispheres, as a FreeSurfer subjects folder
bids/        the same subjects with both hemispheres, as a BIDS dataset with fMRIPrep-style GIFTI
volumes/     {N_VOLUMES} other brains as T1w images in BIDS, for --method geometric

The generator drew the parcellation `{PARCELLATION}`. All but the last subject's surfaces have it,
and so do the first {N_LABELLED_VOLUMES} volumes.
freesurfer/*/surf/lh.sphere.truth has each vertex at its true place on a common sphere.

Each participants.tsv gives made-up ages, sexes and groups. In the patients, {THINNED} of the left
hemisphere is {THINNING} mm thinner. Age and sex have no effect.
"""


def write_examples(folder: Path) -> None:
    """Write ``freesurfer/``, ``bids/``, ``volumes/`` and a ``README`` into a folder with none."""
    check_writable(folder)
    for name in ("freesurfer", "bids", "volumes", "README"):
        if (folder / name).exists():
            raise InputError(f"{folder / name}: exists already. Remove it, or give a new folder.")

    freesurfer_folder = folder / "freesurfer"
    bids_folder = folder / "bids"
    surfaces_folder = bids_folder / "derivatives" / "surfaces"
    for number in range(1, N_SUBJECTS + 1):
        _write_subject(number, freesurfer_folder, surfaces_folder)

    participants = _format_participants()
    write_bytes(freesurfer_folder / "participants.tsv", participants)
    write_bytes(bids_folder / "participants.tsv", participants)

    description = {"Name": "Synthetic cortical surfaces", "BIDSVersion": _BIDS_VERSION}
    write_json(bids_folder / "dataset_description.json", description)
    write_json(surfaces_folder / "dataset_description.json", description | _AS_DERIVATIVE)
    write_volume_cohort(folder / "volumes")
    write_bytes(folder / "README", _README.encode())


def write_volume_cohort(
    folder: Path,
    n_subjects: int = N_VOLUMES,
    n_labelled: int = N_LABELLED_VOLUMES,
    voxel_size: float = VOXEL_SIZE,
) -> None:
    """Write a cohort of brains with no skull as BIDS derivatives, with labels for the first few."""
    for number in range(1, n_subjects + 1):
        participant_id = _participant_id(number)
        anat_folder = folder / participant_id / "anat"
        phantom = make_volume_phantom(number, voxel_size)

        image_path = anat_folder / f"{participant_id}_desc-brain_T1w.nii.gz"
        write_volume(image_path, phantom.image.values, phantom.image.affine)
        if number <= n_labelled:
            labels_path = anat_folder / f"{participant_id}_seg-{PARCELLATION}_dseg.nii.gz"
            write_volume(labels_path, phantom.labels.values, phantom.labels.affine)

    description = {"Name": "Synthetic brains", "BIDSVersion": _BIDS_VERSION}
    write_json(folder / "dataset_description.json", description | _AS_DERIVATIVE)
    write_json(folder / "desc-brain_T1w.json", {"SkullStripped": True})
    write_label_names(folder / f"seg-{PARCELLATION}_dseg.tsv", REGIONS)


def _participant_id(number: int) -> str:
    """Return the ID of a subject, such as ``sub-01``."""
    return f"sub-{number:02d}"


def _is_patient(number: int) -> bool:
    """Return True for subjects 3 and 4, 7 and 8, and so on. Each pair has one of each sex."""
    pair = (number - 1) // 2
    return pair % 2 == 1


def _format_participants() -> bytes:
    """Return the content of ``participants.tsv``, with made-up ages, sexes and groups."""
    lines = ["participant_id\tage\tsex\tgroup\n"]
    for number in range(1, N_SUBJECTS + 1):
        age = _YOUNGEST_AGE + (number * _AGE_STEP) % _AGE_RANGE
        sex = "F" if number % 2 == 0 else "M"
        group = "patient" if _is_patient(number) else "control"
        lines.append(f"{_participant_id(number)}\t{age}\t{sex}\t{group}\n")
    return "".join(lines).encode()


def _write_subject(number: int, freesurfer_folder: Path, surfaces_folder: Path) -> None:
    """Write a subject's left hemisphere in FreeSurfer's layout, and both hemispheres in BIDS."""
    participant_id = _participant_id(number)
    is_labelled = number < N_SUBJECTS
    left = make_phantom(number, "L")
    right = make_phantom(number, "R")
    if _is_patient(number):
        left = thin_region(left, THINNED, THINNING)

    for relative_path, content in freesurfer_files(left, is_labelled).items():
        write_bytes(freesurfer_folder / participant_id / relative_path, content)

    anat_folder = surfaces_folder / participant_id / "anat"
    for hemi, phantom in (("L", left), ("R", right)):
        for ending, content in _format_gifti_files(phantom, hemi, is_labelled).items():
            write_bytes(anat_folder / f"{participant_id}_hemi-{hemi}_{ending}", content)


def freesurfer_files(phantom: Phantom, labelled: bool = True) -> dict[str, bytes]:
    """Return the content of a left hemisphere's files, by their paths in its subject's folder."""
    hemisphere = phantom.hemisphere
    faces = hemisphere.sphere.faces
    files = {
        "surf/lh.sphere": freesurfer.format_surface(RADIUS * hemisphere.sphere.vertices, faces),
        "surf/lh.sphere.truth": freesurfer.format_surface(RADIUS * phantom.truth, faces),
        "surf/lh.white": freesurfer.format_surface(hemisphere.white, faces),
        "surf/lh.sulc": freesurfer.format_map(hemisphere.sulc),
        "surf/lh.curv": freesurfer.format_map(hemisphere.curv),
        "surf/lh.thickness": freesurfer.format_map(phantom.thickness),
    }
    if labelled:
        files[f"label/lh.{PARCELLATION}.annot"] = freesurfer.format_labels(phantom.labels)
    return files


def _format_gifti_files(phantom: Phantom, hemi: str, labelled: bool) -> dict[str, bytes]:
    """Return the content of a hemisphere's GIFTI files, by the endings of their BIDS names."""
    hemisphere = phantom.hemisphere
    faces = hemisphere.sphere.faces
    sphere = RADIUS * hemisphere.sphere.vertices
    white = hemisphere.white
    files = {
        "sphere.surf.gii": gifti.format_surface(sphere, faces, hemi, "Spherical", compress=True),
        "white.surf.gii": gifti.format_surface(white, faces, hemi, "Anatomical", compress=True),
        "sulc.shape.gii": gifti.format_maps({"sulc": hemisphere.sulc}, hemi),
        "curv.shape.gii": gifti.format_maps({"curv": hemisphere.curv}, hemi),
        "thickness.shape.gii": gifti.format_maps({"thickness": phantom.thickness}, hemi),
    }
    if labelled:
        files[f"seg-{PARCELLATION}_dseg.label.gii"] = gifti.format_labels(phantom.labels, hemi)
    return files
