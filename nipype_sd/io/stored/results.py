"""Read an output folder, of this or any earlier release, as tables and arrays."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from ...atlas.average import Atlas
from ...defaults import VOLUME
from ...errors import InputError, MissingTableError
from ...evaluation.group_maps import GroupMaps, subject_moments
from ...geometry.arrays import Array, as_float
from ...geometry.mesh import vertex_areas
from ...labels.parcellation import Parcellation
from ...messages import abbreviate_list
from ..endings import PathLike
from ..files import read_labels, read_maps, read_surface
from ..formats.tables import COUNTS, read_table
from ..names import bids_label
from ..problems import as_input_error
from .atlas import read_atlas
from .caveats import report_selection, warn_if_cohort_changed
from .dataset import check_is_ours
from .derivatives import ASYMMETRY_HEMI, read_group_settings
from .entries import Entry
from .gathering import Row, SubjectMaps, gather_rows
from .lookup import Lookup
from .outputs import Output, Role, name_scan_in_row
from .record import read_time_of_change

if TYPE_CHECKING:
    from nibabel import Nifti1Image

_TABLE_ROLES = (
    Role.REGISTRATION,
    Role.CV_SUBJECTS,
    Role.CV_STRUCTURES,
    Role.BORDERS,
    Role.REGIONS,
    Role.REGIONS_WIDE,
    Role.T_HISTOGRAM,
    Role.ROUNDS,
)
_ROLES_WITHOUT_SUBJECTS = (Role.T_HISTOGRAM, Role.ROUNDS)
_ROLES_OF_SUBJECT_IMAGES = {
    "warped": Role.WARPED,
    "log_jacobian": Role.LOG_JACOBIAN,
    "field": Role.FIELD,
    "inverse_field": Role.INVERSE_FIELD,
    "labels": Role.LABELS,
}
_ROLES_OF_TEMPLATE_IMAGES = {
    "mean": Role.MEAN_IMAGE,
    "variance": Role.VARIANCE_IMAGE,
    "mask": Role.BRAIN_MASK,
    "labels": Role.ATLAS_LABELS,
}
_STATISTICS = ("mean", "rms", "t")


class Maps(NamedTuple):
    """Every subject's map of one measure, as `Results.maps` returns them.

    Attributes
    ----------
    subjects : DataFrame
        A row for each scan, with the column ``participant_id`` and, if any scan has a session,
        ``session_id``.
    values : ndarray of shape (n_scans, n_vertices)
        A map for each row of `subjects`, in the measure's own units. NaN marks a missing value.
    """

    subjects: pd.DataFrame
    values: Array


class Results:
    """An output folder of ``nipype-sd`` or `run_study`, as pandas tables and arrays.

    The folder may be of this or any earlier release. Files are read only when they are asked for.
    Where several runs have left files, the last group run's settings decide which are meant.

    Every subject whose results are current is included, whichever run or level made them. Results
    that are out of date, as those on an atlas that has since been rebuilt, are withheld with a
    warning that says why. If none is left, that is an error.

    Parameters
    ----------
    output_dir : str or Path
        The run's output folder.

    Attributes
    ----------
    folder : Path
        The output folder, as an absolute path.

    Raises
    ------
    InputError
        If nipype_sd did not write the folder, or a later release did.

    See Also
    --------
    run_study : Run a study, and return its results.

    Examples
    --------
    After ``nipype-sd bids_examples/freesurfer out group --labels regions --measures thickness``:

    >>> from nipype_sd.study import Results
    >>> results = Results("out")  # doctest: +SKIP
    >>> results.hemis  # doctest: +SKIP
    ['L']
    >>> len(results.table("cv_subjects"))  # doctest: +SKIP
    12
    >>> subjects, thickness = results.maps("thickness")  # doctest: +SKIP
    >>> thickness.shape  # doctest: +SKIP
    (13, 40962)
    """

    def __init__(self, output_dir: PathLike) -> None:
        self.folder = Path(output_dir).absolute()
        check_is_ours(self.folder)
        self._cached_lookup: Lookup | None = None
        self._time_of_change: int | None = None

    def __repr__(self) -> str:
        return f"Results({str(self.folder)!r})"

    @property
    def hemis(self) -> list[str]:
        """The hemispheres that have results: ``"L"``, ``"R"`` or both, or none for volumes."""
        return [domain for domain in self._lookup.record.domains if domain != VOLUME]

    @property
    def tables(self) -> list[str]:
        """The names of the tables that the folder has, as :meth:`table` takes them."""
        return [role.value for role in _TABLE_ROLES if self._has_table(role)]

    @property
    def parcellations(self) -> list[str]:
        """The parcellations that the folder has, with the default one first.

        They are named as in the files: ``seg-NAME`` for the cohort's own labels, and
        ``atlas-NAME`` for a standard parcellation.
        """
        lookup = self._lookup
        parcellations = []
        for domain in lookup.record.domains:
            entries = lookup.record.find(domain, Role.REGIONS)
            entries += lookup.find_atlas_files(Role.ATLAS_LABELS, domain, space=None)
            parcellations += lookup.rank_parcellations(lookup.record.keep_current(entries), domain)
        return [entities for entities in dict.fromkeys(parcellations) if entities]

    def settings(self, hemi: str | None = None) -> dict[str, Any]:
        """Read the settings that the last group run recorded.

        Parameters
        ----------
        hemi : {"L", "R"}, optional
            The hemisphere. It may be left out if the folder has only one, or has volumes.

        Returns
        -------
        settings : dict
            The content of ``group/*run.json``, with keys such as ``"Method"``, ``"Space"``
            and ``"Measures"``. It is empty if there was no group run.

        Raises
        ------
        InputError
            If `hemi` does not settle the hemisphere, or the file cannot be read.
        """
        return read_group_settings(self.folder, self._lookup.choose_domain(hemi))

    def table(
        self, name: str, hemi: str | None = None, *, parcellation: str | None = None
    ) -> pd.DataFrame:
        """Read one of the folder's tables.

        It has the current rows of every subject, whichever level made them.

        Parameters
        ----------
        name : str
            One of :attr:`tables`. These can exist:

            - ``"registration"``: the quality of each subject's registration.
            - ``"cv_subjects"``: each labelled subject's cross-validated Dice and boundary error.
            - ``"cv_structures"``: the same for each subject and structure.
            - ``"borders"``: how far each subject's borders lie from the other subjects'.
            - ``"regions"``: a row for each subject, structure and measure.
            - ``"regions_wide"``: the same figures, with one row for each subject.
            - ``"t_histogram"``: a histogram of the T values of each group map.
            - ``"rounds"``: how much each round changed a volume template.
        hemi : {"L", "R"}, optional
            The hemisphere. The default is all that the folder has.
        parcellation : str, optional
            For the cross-validation and region tables: the name that the run was given, or one of
            :attr:`parcellations`. The default is the last group run's, or else the first.

        Returns
        -------
        table : DataFrame
            The table. That of surfaces has a further column ``hemi``. Lengths are in mm, areas in
            mm², and volumes in mm³.

        Raises
        ------
        MissingTableError
            If the folder has no such table.
        InputError
            If the folder does not have that hemisphere, or a file cannot be read.
        """
        domains = [self._lookup.choose_domain(hemi)] if hemi else self._lookup.record.domains
        rows = []
        if name in _TABLE_ROLES:
            rows = self._gather_table(Role(name), domains, parcellation)

        if not rows:
            which = f"{name!r} of {parcellation}" if parcellation else repr(name)
            available = abbreviate_list(self.tables, 9) or "none that is current"
            raise MissingTableError(f"{self.folder}: has no table {which}. It has {available}.")

        table = _put_scans_first(pd.DataFrame(rows))
        for column in COUNTS:
            if column in table and table[column].notna().all():
                table[column] = table[column].astype(int)
        return table

    def maps(
        self,
        measure: str,
        hemi: str | None = None,
        *,
        space: str | None = None,
        fwhm: float | None = None,
    ) -> Maps:
        """Read every subject's map of a measure, on one common mesh.

        Parameters
        ----------
        measure : str
            One of the run's measures, such as ``"thickness"``.
        hemi : {"L", "R", "LR"}, optional
            The hemisphere. It may be left out if the folder has only one. ``"LR"`` gives a
            symmetric run's asymmetry, which is left minus right.
        space : str, optional
            A standard mesh, as ``--output-spaces`` spells it, such as ``"fsaverage6"`` or
            ``"fsLR"``. The default is the atlas's own mesh.
        fwhm : float, optional
            The smoothing, in mm, with which the maps were written; 0 for none. It only chooses
            among files. The default is the last group run's, or else the only one that there is.

        Returns
        -------
        maps : Maps
            The table ``subjects`` and the array ``values`` of shape (n_scans, n_vertices), which
            correspond row for row. They have every scan whose map is current.

        Raises
        ------
        InputError
            If the folder has no such maps that are current, or has several sets and
            `fwhm` is needed to choose.
        """
        subject_maps = select_maps(self, measure, hemi, space, fwhm)
        values = np.empty((0, 0), np.float32)
        for row, subject_map in enumerate(subject_maps):
            if row == 0:
                values = np.empty((len(subject_maps.scans), len(subject_map)), np.float32)
            values[row] = subject_map

        subjects = pd.DataFrame([name_scan_in_row(scan) for scan in subject_maps.scans])
        return Maps(subjects, values)

    def group_map(
        self, measure: str, stat: str = "mean", hemi: str | None = None, *, space: str | None = None
    ) -> Array:
        """Read a statistic of a map over the whole cohort.

        Parameters
        ----------
        measure : str
            One of the run's measures, or ``"depth"`` or ``"curvature"`` for the standardised sulc
            and curv.
        stat : {"mean", "rms", "t"}, default "mean"
            The mean, the residual mean square about it, or the mean over its standard error.
        hemi : {"L", "R"}, optional
            The hemisphere. It may be left out if the folder has only one.
        space : str, optional
            A standard mesh, as ``--output-spaces`` spells it, such as ``"fsaverage6"`` or
            ``"fsLR"``. The default is the atlas's own mesh.

        Returns
        -------
        values : ndarray of shape (n_vertices,)
            The statistic. It is NaN where too few subjects have a value, and ``t`` is NaN also
            where all have the same value.

        Raises
        ------
        InputError
            If the folder has no such map.
        """
        lookup = self._lookup
        hemi = lookup.choose_hemi(hemi)
        subject_maps = self._select_maps(measure, hemi, space, fwhm=None)
        if subject_maps.scans and stat in _STATISTICS:
            return self._summarise(subject_maps, stat)

        mesh = lookup.choose_mesh(hemi, space)
        wanted = {"measure": bids_label(measure), "statistic": stat, **mesh._asdict()}
        entries = lookup.find_group_files(Role.FOLDING_MAP, hemi, **wanted)
        entries += lookup.find_group_files(Role.GROUP_MAP, hemi, **wanted)
        if not entries:
            raise self._make_missing_error(f"{stat} of {measure}", "Check the name")
        warn_if_cohort_changed(lookup.record, entries[-1], f"{stat} of {measure}")
        return read_maps(lookup.record.path(entries[-1]))[:, 0]

    def mesh(self, hemi: str | None = None, *, space: str | None = None) -> tuple[Array, Array]:
        """Read the atlas's mean white surface, on the mesh that a space's maps lie on.

        Parameters
        ----------
        hemi : {"L", "R", "LR"}, optional
            The hemisphere. It may be left out if the folder has only one. ``"LR"`` gives the left
            one, on which a symmetric run's asymmetry maps lie.
        space : str, optional
            A standard mesh, as ``--output-spaces`` spells it, such as ``"fsaverage6"`` or
            ``"fsLR"``. The default is the atlas's own mesh.

        Returns
        -------
        vertices : ndarray of shape (n_vertices, 3)
            Coordinates in mm.
        faces : ndarray of shape (n_faces, 3)
            Vertex indices of each triangle.

        Raises
        ------
        InputError
            If the folder has no mean surface in that space.
        """
        return read_surface(self._find_atlas_file(Role.MEAN_SHAPE, hemi, space, "mean shape"))

    def areas(self, hemi: str | None = None, *, space: str | None = None) -> Array:
        """Read the subjects' mean white-surface area at each vertex.

        Parameters
        ----------
        hemi : {"L", "R", "LR"}, optional
            The hemisphere. It may be left out if the folder has only one. ``"LR"`` gives the left
            one, on which a symmetric run's asymmetry maps lie.
        space : str, optional
            A standard mesh, as ``--output-spaces`` spells it, such as ``"fsaverage6"`` or
            ``"fsLR"``. The default is the atlas's own mesh.

        Returns
        -------
        areas : ndarray of shape (n_vertices,)
            Areas in mm². Where the folder lacks this map, as the first release's do, they are the
            areas of the mean surface, which are smaller.

        Raises
        ------
        InputError
            If the folder has neither the map nor a mean surface in that space.
        """
        lookup = self._lookup
        mesh_hemi = lookup.choose_mesh_hemi(hemi)
        mesh = lookup.choose_mesh(mesh_hemi, space)
        entries = lookup.find_group_files(Role.MEAN_AREA, mesh_hemi, **mesh._asdict())
        if not entries:
            return vertex_areas(*self.mesh(hemi, space=space))
        return read_maps(lookup.record.path(entries[-1]))[:, 0]

    def parcellation(
        self, hemi: str | None = None, *, space: str | None = None, name: str | None = None
    ) -> Parcellation | None:
        """Read a parcellation on the mesh that a space's maps lie on.

        Parameters
        ----------
        hemi : {"L", "R", "LR"}, optional
            The hemisphere. It may be left out if the folder has only one. ``"LR"`` gives the left
            one, on which a symmetric run's asymmetry maps lie.
        space : str, optional
            A standard mesh, as ``--output-spaces`` spells it, such as ``"fsaverage6"`` or
            ``"fsLR"``. The default is the atlas's own mesh.
        name : str, optional
            The name that the run was given, or one of :attr:`parcellations`. The default is the
            cohort's own parcellation, or else the first standard one.

        Returns
        -------
        labels : Parcellation or None
            The region of each vertex, or None if the folder has no such parcellation. For the
            cohort's own, it is the labelled subjects' commonest label.

        Raises
        ------
        InputError
            If `hemi` does not settle the hemisphere, or `space` is not one that we write.
        """
        lookup = self._lookup
        mesh_hemi = lookup.choose_mesh_hemi(hemi)
        entries = lookup.find_atlas_files(Role.ATLAS_LABELS, mesh_hemi, space)
        entries = lookup.choose_parcellation(entries, mesh_hemi, name)
        if not entries:
            return None
        return read_labels(lookup.record.path(entries[-1]))

    def atlas(self, hemi: str | None = None) -> Atlas:
        """Read the atlas that the subjects were registered to.

        Parameters
        ----------
        hemi : {"L", "R"}, optional
            The hemisphere. It may be left out if the folder has only one.

        Returns
        -------
        atlas : Atlas
            The mean and variance of each feature, and the mean white surface.

        Raises
        ------
        InputError
            If the folder has no atlas file for that hemisphere.
        """
        return read_atlas(self._find_atlas_file(Role.ATLAS, hemi, None, "atlas"))

    def sphere(
        self, subject: str, hemi: str | None = None, *, space: str | None = None
    ) -> tuple[Array, Array]:
        """Read a subject's registered sphere.

        Parameters
        ----------
        subject : str
            The scan's name, such as ``"sub-01"`` or ``"sub-01_ses-a"``. ``sub-`` may be left out.
        hemi : {"L", "R"}, optional
            The hemisphere. It may be left out if the folder has only one.
        space : str, optional
            A standard space that the run wrote, such as ``"fsaverage"`` or ``"fsLR"``. One sphere
            serves all of a space's meshes. The default is the atlas's own space.

        Returns
        -------
        vertices : ndarray of shape (n_vertices, 3)
            The subject's own vertices, each at its place on that space's sphere of radius 100.
        faces : ndarray of shape (n_faces, 3)
            Vertex indices of each triangle.

        Raises
        ------
        InputError
            If the folder has no such sphere, or only one that is out of date.
        """
        lookup = self._lookup
        hemi = lookup.choose_hemi(hemi)
        space_name = lookup.choose_mesh(hemi, space).space
        scan = self._find_scan(subject, hemi)
        entries = lookup.record.find(hemi, Role.SPHERE, scan, space=space_name)

        # A folder of version 1 may have a sphere of each method, and not say which is the later.
        method = lookup.choose_method(hemi)
        entries.sort(key=lambda entry: (not entry.run.is_inferred, entry.key.desc == method))
        path = self._find_subject_file(entries, hemi, f"sphere of {subject}", "Check the name")
        return read_surface(path)

    def labels(
        self, subject: str, hemi: str | None = None, *, parcellation: str | None = None
    ) -> Parcellation:
        """Read a subject's predicted labels, or a standard parcellation on its own mesh.

        Parameters
        ----------
        subject : str
            The scan's name, such as ``"sub-01"`` or ``"sub-01_ses-a"``. ``sub-`` may be left out.
        hemi : {"L", "R"}, optional
            The hemisphere. It may be left out if the folder has only one.
        parcellation : str, optional
            The name that the run was given, or one of :attr:`parcellations`. The default is the
            last group run's, or else the first that the subject has.

        Returns
        -------
        labels : Parcellation
            The region of each of the subject's vertices. If it has both cross-validated and other
            predicted labels, these are the cross-validated ones.

        Raises
        ------
        InputError
            If the subject has no such labels.
        """
        lookup = self._lookup
        hemi = lookup.choose_hemi(hemi)
        entries = lookup.record.find(hemi, Role.LABELS, self._find_scan(subject, hemi))
        entries = lookup.choose_parcellation(entries, hemi, parcellation)
        entries.sort(key=lambda entry: entry.key.desc == "cv")

        remedy = "Make them with --labels or --parcellations"
        return read_labels(self._find_subject_file(entries, hemi, f"labels of {subject}", remedy))

    def image(
        self, name: str, subject: str | None = None, *, parcellation: str | None = None
    ) -> "Nifti1Image":
        """Open one of the images of a study of volumes: a subject's, or the template's.

        Parameters
        ----------
        name : str
            For a subject, one of:

            - ``"warped"``: its brain on the template's grid.
            - ``"log_jacobian"``: the log of its local volume over the template's, on that grid.
            - ``"field"``: the warp that brings its images onto the template.
            - ``"inverse_field"``: the warp that brings the template's images onto its own grid.
            - ``"labels"``: its predicted labels, on its own grid. If it has both cross-validated
              and other predicted labels, these are the cross-validated ones.

            For the template, ``"mean"``, ``"variance"``, ``"mask"``, or the commonest ``"labels"``.
        subject : str, optional
            The scan's name, such as ``"sub-01"`` or ``"sub-01_ses-a"``. ``sub-`` may be left out.
            By default the image is the template's.
        parcellation : str, optional
            For labels: the name that the run was given, or one of :attr:`parcellations`. The
            default is the last group run's, or else the first.

        Returns
        -------
        image : nibabel.Nifti1Image
            The image, whose voxels are read when they are asked for. Its ``get_filename()`` gives
            the path, for other tools.

        Raises
        ------
        InputError
            If the folder has no such image, or only one that is out of date.
        """
        import nibabel  # slow to import, and not needed for surfaces

        path = self._find_image(name, subject, parcellation)
        with as_input_error(path):
            return nibabel.Nifti1Image.from_filename(path)

    def _find_image(self, name: str, subject: str | None, parcellation: str | None) -> Path:
        """Return the path of the current file that `image` opens for these arguments."""
        lookup = self._lookup
        if VOLUME not in lookup.record.domains:
            raise InputError(f"{self.folder}: has no volumes. Make them with --method geometric.")

        roles = _ROLES_OF_SUBJECT_IMAGES if subject else _ROLES_OF_TEMPLATE_IMAGES
        if name not in roles:
            owner = "A subject" if subject else "With no subject, the template"
            raise InputError(f"{owner} has no image {name!r}. Give one of {', '.join(roles)}.")

        if subject:
            entries = lookup.record.find(VOLUME, roles[name], self._find_scan(subject, VOLUME))
        else:
            entries = lookup.find_atlas_files(roles[name], VOLUME, space=None)
        if name == "labels":
            entries = lookup.choose_parcellation(entries, VOLUME, parcellation)
            entries.sort(key=lambda entry: entry.key.desc == "cv")

        what = f"image {name!r} of {subject or 'the template'}"
        if not entries:
            remedy = "Make it with --labels" if name == "labels" else "Check the name"
            if name == "labels" and subject:
                remedy += ", and a --leave-out above 0 if the subject has labels of its own"
            raise InputError(f"{self.folder}: has no {what}. {remedy}.")
        if subject:
            return self._find_subject_file(entries, VOLUME, what, "Check the name")
        return lookup.record.path(entries[-1])

    def _find_scan(self, subject: str, domain: str) -> str:
        """Return a scan's name, given that with or without ``sub-``, or refuse an unknown one."""
        scan = "sub-" + subject.removeprefix("sub-")
        scans = sorted(self._lookup.record.scans(domain))
        if scan in scans:
            return scan

        sessions = [other for other in scans if other.startswith(f"{scan}_")]
        if sessions:
            remedy = f"Name its session too: {abbreviate_list(sessions)}."
        else:
            remedy = f"Check the name. It has {abbreviate_list(scans)}."
        side = "" if domain == VOLUME else f" in hemisphere {domain}"
        raise InputError(f"{self.folder}: has no scan {scan}{side}. {remedy}")

    @property
    def _lookup(self) -> Lookup:
        """The folder's record, which is read again after a run has changed it."""
        time_of_change = read_time_of_change(self.folder)
        if self._cached_lookup is None or time_of_change != self._time_of_change:
            self._cached_lookup = Lookup(self.folder)
            self._time_of_change = time_of_change
        return self._cached_lookup

    def _has_table(self, role: Role) -> bool:
        """Return whether any domain has current rows of a table."""
        lookup = self._lookup
        for domain in lookup.record.domains:
            if role in _ROLES_WITHOUT_SUBJECTS:
                entries = lookup.find_group_files(role, domain, space=lookup.choose_atlas(domain))
            else:
                entries = lookup.record.keep_current(lookup.find_rows(role, domain, None))
            if entries:
                return True
        return False

    def _gather_table(self, role: Role, domains: list[str], parcellation: str | None) -> list[Row]:
        """Return the domains' current rows of a table. A hemisphere's each have its ``hemi``."""
        lookup = self._lookup
        rows = []
        for domain in domains:
            if role in _ROLES_WITHOUT_SUBJECTS:
                domain_rows = self._read_group_table(role, domain)
            else:
                selection = lookup.record.select(lookup.find_rows(role, domain, parcellation))
                domain_rows, selection = gather_rows(lookup.record, selection, role)
                report_selection(lookup.record, selection, domain, role, f"table {role}")

            if domain == VOLUME:
                rows += domain_rows
            else:
                rows += [{**row, "hemi": domain} for row in domain_rows]
        return rows

    def _read_group_table(self, role: Role, domain: str) -> list[Row]:
        """Read a domain's table whose rows are not about subjects, if it has one."""
        lookup = self._lookup
        entries = lookup.find_group_files(role, domain, space=lookup.choose_atlas(domain))
        if not entries:
            return []

        if role == Role.T_HISTOGRAM:
            warn_if_cohort_changed(lookup.record, entries[-1], "histogram")
        path = lookup.record.path(entries[-1])
        with as_input_error(path):
            return read_table(path)

    def _select_maps(
        self, measure: str, hemi: str | None, space: str | None, fwhm: float | None
    ) -> SubjectMaps:
        """Return the subjects' current maps of a measure, after saying who is left out."""
        lookup = self._lookup
        if hemi != ASYMMETRY_HEMI:
            hemi = lookup.choose_hemi(hemi)
        selection = lookup.record.select(lookup.find_maps(measure, hemi, space, fwhm))
        subject_maps = SubjectMaps(lookup.record, selection)
        report_selection(
            lookup.record, subject_maps.selection, hemi, Role.MEASURE, f"map of {measure}"
        )
        return subject_maps

    def _summarise(self, subject_maps: SubjectMaps, statistic: str) -> Array:
        """Return a statistic of the subjects' maps: the group run's, if it had just these."""
        record = self._lookup.record
        entry_by_scan = subject_maps.selection.current
        any_entry = next(iter(entry_by_scan.values()))
        key = any_entry.key._replace(role=Role.GROUP_MAP, statistic=statistic)
        group_entry = record.find_gathering(key, entry_by_scan)
        if group_entry:
            return read_maps(record.path(group_entry))[:, 0]

        moments = np.zeros(1)
        for subject_map in subject_maps:
            moments = moments + subject_moments(subject_map.astype(float))
        return as_float(getattr(GroupMaps.from_moments(moments), statistic))

    def _find_atlas_file(self, role: Role, hemi: str | None, space: str | None, what: str) -> Path:
        """Return the path of the atlas's current file of a role. `what` names it in an error."""
        lookup = self._lookup
        entries = lookup.find_atlas_files(role, lookup.choose_mesh_hemi(hemi), space)
        if not entries:
            raise self._make_missing_error(what, "Run the group level")
        return lookup.record.path(entries[-1])

    def _find_subject_file(self, entries: list[Entry], domain: str, what: str, remedy: str) -> Path:
        """Return the path of the last current one of a subject's entries."""
        lookup = self._lookup
        selection = lookup.record.select(entries)
        if entries:
            report_selection(lookup.record, selection, domain, entries[0].key.role, what)
        if not selection.current:
            raise self._make_missing_error(what, remedy)
        (entry,) = selection.current.values()
        return lookup.record.path(entry)

    def _make_missing_error(self, what: str, remedy: str) -> InputError:
        """Return the error for an output that the folder does not have."""
        return InputError(f"{self.folder}: has no {what} in that space and hemisphere. {remedy}.")


def select_maps(
    results: Results, measure: str, hemi: str | None, space: str | None, fwhm: float | None
) -> SubjectMaps:
    """Return the maps that `Results.maps` gives for these arguments, to be read one at a time."""
    subject_maps = results._select_maps(measure, hemi, space, fwhm)
    if not subject_maps.scans:
        remedy = "Make it with --measures"
        if fwhm is not None:
            remedy += f" and --fwhm {fwhm:g}"
        raise results._make_missing_error(f"map of {measure}", remedy)
    return subject_maps


def describe_maps(
    results: Results, measure: str, hemi: str, space: str | None, fwhm: float | None
) -> Output:
    """Return the record of one of the maps that `Results.maps` has given for these arguments."""
    lookup = results._lookup
    entries = lookup.record.keep_current(lookup.find_maps(measure, hemi, space, fwhm))
    return entries[-1].output


def _put_scans_first(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table with the session beside the person, though the first rows may have none."""
    if "session_id" in table:
        table.insert(1, "session_id", table.pop("session_id"))
    return table
