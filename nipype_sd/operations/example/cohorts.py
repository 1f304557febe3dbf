"""The example cohorts."""

from pathlib import Path

from ...errors import InputError
from ...geometry.sphere import RADIUS
from ...io.atomic import check_writable, write_bytes
from ...io.formats import freesurfer, gifti
from ...io.formats.tables import write_json
from .phantom import Phantom, make_phantom, thinned

SUBJECTS = 13
"""All but the last are labelled."""

PARCELLATION = "regions"
THINNED, THINNING = "region10", 0.6
"""The left region that is thinner in the patients, and by how many mm."""

_README = f"""Synthetic cohorts written by `sdtool example`. No real person's data is in them.

freesurfer/  {SUBJECTS} left hemispheres, as a FreeSurfer subjects folder
bids/        the same subjects with both hemispheres, as a BIDS dataset with fMRIPrep-style GIFTI

All but the last subject have the parcellation `{PARCELLATION}`, which the generator drew.
freesurfer/*/surf/lh.sphere.truth has each vertex at its true place on a common sphere.

Each participants.tsv gives made-up ages, sexes and groups. In the patients, {THINNED} of the left
hemisphere is {THINNING} mm thinner. Age and sex have no effect.
"""


def write_examples(folder: Path) -> None:
    """Write ``freesurfer/`` and ``bids/`` into a folder that has neither."""
    check_writable(folder)
    for name in ("freesurfer", "bids", "README"):
        if (folder / name).exists():
            raise InputError(f"{folder / name}: exists already. Remove it, or give a new folder.")
    surfaces = folder / "bids" / "derivatives" / "surfaces"
    table = "participant_id\tage\tsex\tgroup\n"
    for number in range(1, SUBJECTS + 1):
        name, labelled = f"sub-{number:02d}", number < SUBJECTS
        phantoms = {hemi: make_phantom(number, hemi) for hemi in "LR"}
        group = "patient" if (number - 1) // 2 % 2 else "control"
        table += f"{name}\t{50 + number * 11 % 29}\t{'FM'[number % 2]}\t{group}\n"
        if group == "patient":
            phantoms["L"] = thinned(phantoms["L"], THINNED, THINNING)
        files = {
            folder / "freesurfer" / name / path: content
            for path, content in freesurfer_files(phantoms["L"], labelled).items()
        }
        for hemi, phantom in phantoms.items():
            for ending, content in gifti_files(phantom, hemi, labelled).items():
                files[surfaces / name / "anat" / f"{name}_hemi-{hemi}_{ending}"] = content
        for path, content in files.items():
            write_bytes(path, content)
    for layout in ("freesurfer", "bids"):
        write_bytes(folder / layout / "participants.tsv", table.encode())
    description = {"Name": "Synthetic cortical surfaces", "BIDSVersion": "1.10.0"}
    derived = {"DatasetType": "derivative", "GeneratedBy": [{"Name": "sdtool example"}]}
    write_json(folder / "bids" / "dataset_description.json", description)
    write_json(surfaces / "dataset_description.json", description | derived)
    write_bytes(folder / "README", _README.encode())


def freesurfer_files(phantom: Phantom, labelled: bool = True) -> dict[str, bytes]:
    """A left hemisphere's files, by their paths in its subject's folder."""
    hemisphere, faces = phantom.hemisphere, phantom.hemisphere.sphere.faces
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


def gifti_files(phantom: Phantom, hemi: str, labelled: bool = True) -> dict[str, bytes]:
    """A hemisphere's files, by the endings of their BIDS names."""
    hemisphere, faces = phantom.hemisphere, phantom.hemisphere.sphere.faces
    surfaces = {
        "sphere": (RADIUS * hemisphere.sphere.vertices, "Spherical"),
        "white": (hemisphere.white, "Anatomical"),
    }
    files = {
        f"{name}.surf.gii": gifti.format_surface(vertices, faces, hemi, kind, compress=True)
        for name, (vertices, kind) in surfaces.items()
    }
    maps = {"sulc": hemisphere.sulc, "curv": hemisphere.curv, "thickness": phantom.thickness}
    for name, values in maps.items():
        files[f"{name}.shape.gii"] = gifti.format_maps({name: values}, hemi)
    if labelled:
        files[f"seg-{PARCELLATION}_dseg.label.gii"] = gifti.format_labels(phantom.labels, hemi)
    return files
