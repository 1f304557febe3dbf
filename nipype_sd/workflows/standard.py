"""A registered cohort in the standard spaces, and the standard parcellations on its meshes."""

from pathlib import Path
from typing import Any

from ..interfaces.standard import ComposeSpheres, ExportSpace, ParcellateSubjects, PlaceAtlas
from ..io.spaces import FSAVERAGE, FSLR, Space
from ..io.standard.meshes import DEFORMED
from ..io.stored.derivatives import MSMSULC
from .branch import HemisphereBranch, Labels, publish
from .builder import Port, batches, pick

_PLACED = "The atlas's mesh, with each vertex at its place on fsaverage."
_COMPOSED = "The subject's own mesh, with each vertex at its place in this space."
_NOT_MSM = (
    "Made by nipype_sd, not by MSM. It has MSMSulc's name so that sMRIPrep uses it in its place."
)
_PARCELS = "Model-labelled: a standard parcellation, carried across by the registration."
_SHAPE = "The atlas's mean white surface, on this space's mesh."


def add_placement(side: HemisphereBranch) -> None:
    """Register the atlas to fsaverage, unless it is that."""
    outputs = side.job.outputs
    if outputs.space == FSAVERAGE:
        return
    place = PlaceAtlas(hemi=outputs.hemi, judged=bool(side.job.standard))
    node = side.graph.add("place", place, atlas=side.ports["atlas"])
    side.ports |= {"mesh": (node, "sphere"), "placed": (node, "placed")}
    places = [outputs.of_atlas(f"space-{FSAVERAGE}_sphere.surf.gii")]
    publish(side.graph, "placed", (node, "placed"), places, outputs.described(_PLACED))


def add_standard(side: HemisphereBranch) -> None:
    """Each subject's spheres in the standard spaces, and its standard parcellations."""
    standard, ports = side.job.standard, side.ports
    side.spheres[FSAVERAGE] = own = ports["registered_sphere"]
    if "placed" in ports:
        _compose(side, FSAVERAGE, own, source=ports["mesh"], target=ports["placed"])
    elif FSAVERAGE in side.job.composed:
        _compose(side, FSAVERAGE, own)
    if FSLR in side.job.composed:
        ends = {"source": standard.templates[DEFORMED], "target": standard.templates[FSLR]}
        _compose(side, FSLR, side.spheres[FSAVERAGE], **ends)
    for entities, path in standard.parcellations.items():
        _parcellate(side, entities, path)
    for space in (*[None] * bool(standard.parcellations), *standard.spaces):
        _export(side, space)


def _compose(side: HemisphereBranch, name: str, spheres: Port, **ends: Any) -> None:
    job, graph, nodes = side.job, side.graph, []
    strained = name in job.composed and job.method.needs_sphere
    for i, batch in enumerate(batches(len(job.subjects))):
        before = (
            {"unregistered": side.cohort.at(batch).files("sphere")["sphere"]} if strained else {}
        )
        step = ComposeSpheres(hemi=job.outputs.hemi)
        nodes.append(
            graph.add(f"to_{name}_{i}", step, sphere=pick(spheres, batch), **ends, **before)
        )
    side.spheres[name] = graph.gather_field(f"to_{name}", nodes, "registered_sphere")
    if name not in job.composed:
        return
    account = {"Method": job.outputs.method, "RegisteredTo": job.outputs.space}
    if name == FSLR:
        account["FromFsaverageBy"] = Path(ends["source"]).name
    for desc in (None, *[MSMSULC] * (name == FSLR and job.standard.as_msmsulc)):
        places = [job.composed_files(subject, name, desc) for subject in job.subjects]
        # The sphere is first, as its sidecar's fields then join those of the quality file.
        files = graph.gather(f"{name}_{desc}", [(n, field) for field in places[0] for n in nodes])
        sidecar = {"Description": _NOT_MSM if desc else _COMPOSED, **account}
        paths = [own[field] for field in places[0] for own in places]
        publish(graph, f"{name}_{desc}", files, paths, sidecar)


def _parcellate(side: HemisphereBranch, entities: str, path: str) -> None:
    job, graph, nodes = side.job, side.graph, []
    for i, batch in enumerate(batches(len(job.subjects))):
        step = ParcellateSubjects(
            hemi=job.outputs.hemi,
            templates=dict(job.standard.templates),
            parcellation=path,
            names=[job.subjects[k].name for k in batch],
        )
        nodes.append(
            graph.add(f"{entities}_{i}", step, sphere=pick(side.spheres[FSAVERAGE], batch))
        )
    files = graph.gather_field(entities, nodes, "out_files")
    side.labels[entities] = Labels(files, ["atlas"] * len(job.subjects))
    sidecar = job.outputs.described(_PARCELS, in_space=False) | {"Template": Path(path).name}
    publish(
        graph, entities, files, [job.outputs.parcels(s, entities) for s in job.subjects], sidecar
    )


def _export(side: HemisphereBranch, space: Space | None) -> None:
    job, graph, outputs = side.job, side.graph, side.job.outputs.on(space)
    name, parcellations = f"export_{space.entities if space else 'own'}", job.standard.parcellations
    step = ExportSpace(hemi=outputs.hemi, templates=dict(job.standard.templates))
    sources: dict[str, Any] = {k: side.ports[k] for k in ("atlas", "placed") if k in side.ports}
    places = [outputs.atlas_parcels(entities) for entities in parcellations]
    if parcellations:
        sources["parcellations"] = list(parcellations.values())
    if space:
        sources["space"] = str(space)
    if space and job.parcellation:
        sources["own"] = side.ports["usual_labels"]
        places.append(outputs.atlas_labels(job.parcellation))
    node = graph.add(name, step, **sources)
    if places:
        side.standard_labels[space] = node, "labels"
        publish(graph, f"{name}_labels", (node, "labels"), places, outputs.described(_PARCELS))
    if space:
        shape = [outputs.of_atlas("desc-mean_white.surf.gii")]
        publish(graph, name, (node, "shape"), shape, outputs.described(_SHAPE))
