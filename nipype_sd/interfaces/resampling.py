"""Interfaces that move maps, labels and surfaces between registered spheres, and sum them up.

A *measure* is a per-vertex map to be analysed, such as thickness. A batch's *moments* are each
map's count, sum and sum of squares at every vertex. A subject's *signature* is a sample of its
curvature, which shows up one brain under two names.
"""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, TraitedSpec, traits

from ..defaults import INTERPOLATIONS, VALUE_KINDS
from ..io.endings import is_cifti, is_vertex_list
from ..io.spaces import SPACE_NAMES
from ..operations.measures.group import STATISTICS as STATISTICS
from ..operations.measures.group import summarise_group
from ..operations.resample.files import resample_file
from ..operations.resample.found_files import list_found_files
from . import base, specs


def _sphere_trait(desc: str) -> specs.Trait:
    """Return a mandatory input that takes a sphere's file or a standard mesh's name."""
    return traits.Either(
        traits.Enum(*SPACE_NAMES),
        File(exists=True, resolve=True),
        mandatory=True,
        desc=f"{desc} Give a file, or the name of a standard mesh such as 'fsaverage5' or 'fsLR'.",
    )


class _ResampleInputSpec(base.Inputs):
    """The inputs of Resample."""

    in_file = specs.file("File of maps, labels or a surface to resample.", mandatory=True)
    from_sphere = _sphere_trait("Registered sphere of the mesh that in_file is on.")
    to_sphere = _sphere_trait("Registered sphere of the new mesh.")
    interpolation = traits.Enum(
        *INTERPOLATIONS,
        usedefault=True,
        desc="How values are carried across: 'barycentric', or 'area', which averages by area and "
        f"suits a coarser mesh (default: '{INTERPOLATIONS[0]}').",
    )
    area_surface = specs.file(
        "Anatomical surface on the mesh of in_file, whose vertex areas weight the 'area' "
        "interpolation (default: the sphere's own areas)."
    )
    hemi = specs.hemi("Hemisphere: 'L' or 'R' (default: as the files and their names say).")
    kind = traits.Enum(
        *VALUE_KINDS,
        desc="What the values are: a 'map' is interpolated, 'labels' are voted on, and an 'amount' "
        "such as vertex area keeps its total (default: as in_file and its name say).",
    )
    out_file = traits.Str(
        hash_files=False,
        desc="Name of the output, whose ending sets its format (default: the name of in_file, "
        "after 'resampled_').",
    )

    def list_found_files(self) -> list[Path]:
        """Return the other hemisphere's files, the inputs' sidecars, and the templates."""
        arguments = self.list_values("in_file", "from_sphere", "to_sphere", "area_surface")
        # The output's default name has the input's ending.
        output_names = self.list_values("out_file") or self.list_values("in_file")
        return list_found_files(arguments, writes_cifti=any(map(is_cifti, output_names)))


class _ResampleOutputSpec(TraitedSpec):
    """The outputs of Resample."""

    out_file = File(exists=True, desc="Contents of in_file, on the mesh of to_sphere.")


class Resample(base.Interface):
    """Move maps, labels or a surface from one registered sphere's mesh to another's.

    This is ``sdtool resample`` as an Interface. It takes one file, not a list.

    See Also
    --------
    SphericalDemons : Register the spheres to each other, or to one atlas.

    Examples
    --------
    >>> subjects = "bids_examples/freesurfer"
    >>> resample = Resample(
    ...     in_file=f"{subjects}/sub-01/surf/lh.thickness",
    ...     from_sphere=f"{subjects}/sub-01/surf/lh.sphere.truth",
    ...     to_sphere=f"{subjects}/sub-02/surf/lh.sphere.truth",
    ...     out_file="thickness_on_sub-02.shape.gii",
    ... )
    >>> resampled_file = resample.run().outputs.out_file  # doctest: +SKIP
    """

    input_spec = _ResampleInputSpec
    output_spec = _ResampleOutputSpec

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write the resampled file."""
        in_file = Path(self.inputs.in_file)
        default_name = f"resampled_{in_file.name}"
        if is_vertex_list(in_file):  # A .label file comes out as .label.gii.
            default_name += ".gii"
        output_name = self._get_optional("out_file") or default_name

        resampled_file = resample_file(
            in_file,
            self.inputs.from_sphere,
            self.inputs.to_sphere,
            folder / output_name,
            interpolation=self.inputs.interpolation,
            area_surface=self._get_optional("area_surface"),
            hemi=self._get_optional("hemi"),
            kind=self._get_optional("kind"),
        )
        return {"out_file": resampled_file}


class _GroupStatisticsInputSpec(specs.TableInputs):
    """The inputs of GroupStatistics."""

    hemi = specs.hemi(mandatory=True)
    atlas = specs.atlas("Atlas whose mesh the maps are on. Without it there is no histogram.")
    measures = traits.List(
        traits.Str, usedefault=True, desc="Names of the measures, sorted (default: none)."
    )
    moments = specs.files(
        "Moments of each batch's anatomy, from ApplyRegistration. They give the built-in maps."
    )
    signatures = specs.files(
        "Signatures of each batch, from ApplyRegistration. With them, there is a warning if two "
        "people seem to be one."
    )
    maps = specs.files(
        "Maps to stack: the first subject's map of each measure, then the second's, and so on."
    )


class _GroupStatisticsOutputSpec(TraitedSpec):
    """The outputs of GroupStatistics."""

    statistics = specs.output_files(
        "GIFTI maps of the mean, residual mean square and T value of each built-in map, and then "
        "of each measure. Vertex area has only the mean."
    )
    histogram = specs.output_files("TSV histogram of each map's T values, and then its sidecar.")
    stacks = specs.output_files("For each measure, one GIFTI file with every subject's map.")
    tables = specs.output_files(
        "For each stack, the TSV table of its subjects in order, and then that table's sidecar."
    )


class GroupStatistics(base.Interface):
    """Write the group maps, the histogram of T, and each measure as one stacked file."""

    input_spec = _GroupStatisticsInputSpec
    output_spec = _GroupStatisticsOutputSpec

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Write the summary of the group."""
        summary = summarise_group(
            self.inputs.rows,
            self.inputs.hemi,
            folder,
            measures=self.inputs.measures,
            moments_files=self._get_list("moments"),
            signature_files=self._get_list("signatures"),
            map_files=self._get_list("maps"),
            atlas_file=self._get_optional("atlas"),
        )

        outputs = {"statistics": summary.statistics, "stacks": summary.stacks}
        if summary.histogram:
            outputs["histogram"] = [summary.histogram.table, summary.histogram.sidecar]
        if summary.subjects_table:
            # The one table is listed once for each stack, so that a copy can go beside each.
            table_files = [summary.subjects_table.table, summary.subjects_table.sidecar]
            outputs["tables"] = table_files * len(summary.stacks)
        return outputs
