"""Reading an output folder, of this or any earlier release."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ...atlas.average import Atlas
from ...defaults import HEMIS
from ...errors import InputError, MissingTableError
from ...geometry.arrays import Array
from ...geometry.mesh import vertex_areas
from ...labels.parcellation import Parcellation
from ...messages import abbreviate_list
from ..endings import PathLike
from ..files import read_labels, read_maps, read_surface
from ..formats.tables import COUNTS, read_json, read_table
from ..names import bids_label, parse_entities
from ..problems import as_input_error
from ..spaces import Space
from ..standard.parcellations import annotation_name, parcellation_entities
from .atlas import read_atlas
from .derivatives import (
    ASYMMETRY_HEMI,
    MSMSULC,
    WHITE_AREA,
    built_in_name,
    check_is_ours,
    smoothing_label,
)

_Wanted: TypeAlias = Mapping[str, str | None]
"""The entities that a file's name must have, and with None those that it must not."""

# For each table: how its name ends, and what run.json calls it where not every run makes it.
_TABLES: dict[str, tuple[_Wanted, str | None]] = {
    "registration": ({"suffix": "registration.tsv"}, None),
    "cv_subjects": ({"desc": "cv", "suffix": "subjects.tsv"}, "scores"),
    "cv_structures": ({"desc": "cv", "suffix": "structures.tsv"}, "structures"),
    "borders": ({"suffix": "borders.tsv"}, "borders"),
    "regions": ({"desc": None, "suffix": "regions.tsv"}, None),
    "regions_wide": ({"desc": "regions", "suffix": "wide.tsv"}, None),
    "t_histogram": ({"suffix": "histogram.tsv"}, None),
}
_WHO = ("participant_id", "session_id")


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

    def __repr__(self) -> str:
        return f"Results({str(self.folder)!r})"

    @cached_property
    def hemis(self) -> list[str]:
        """The hemispheres that have results: a list of ``"L"``, ``"R"`` or both."""
        return [
            h
            for h in HEMIS
            if any(
                any(self.folder.glob(f"{place}/*hemi-{h}_*"))
                for place in ("group", "sub-*/anat", "sub-*/ses-*/anat")
            )
        ]

    @property
    def tables(self) -> list[str]:
        """The names of the tables that the folder has, as :meth:`table` takes them."""
        return [name for name in _TABLES if any(self._tables(name, h, None) for h in self.hemis)]

    @property
    def parcellations(self) -> list[str]:
        """The parcellations that the folder has, with the default one first.

        They are named as in the files: ``seg-NAME`` for the cohort's own labels, and
        ``atlas-NAME`` for a standard parcellation.
        """
        paths = [
            *self.folder.glob("tpl-*/*dseg.label.gii"),
            *self.folder.glob("sub-*/**/*regions.tsv"),
        ]
        default = self._parcellated(paths, self.hemis[0], None)[:1] if self.hemis else []
        return [*filter(None, dict.fromkeys(map(_parcellation_of, default + sorted(paths))))]

    def settings(self, hemi: str | None = None) -> dict[str, Any]:
        """Read the settings that the last group run recorded.

        Parameters
        ----------
        hemi : {"L", "R"}, optional
            The hemisphere. It may be left out if the folder has only one.

        Returns
        -------
        settings : dict
            The content of ``group/hemi-*_run.json``, with keys such as ``"Method"``, ``"Space"``
            and ``"Measures"``. It is empty if there was no group run.

        Raises
        ------
        InputError
            If `hemi` does not settle the hemisphere, or the file cannot be read.
        """
        path = self.folder / "group" / f"hemi-{self._hemi(hemi)}_run.json"
        with as_input_error(path):
            return read_json(path) if path.exists() else {}

    def table(
        self, name: str, hemi: str | None = None, *, parcellation: str | None = None
    ) -> pd.DataFrame:
        """Read one of the folder's tables.

        Without a group run, the subjects' own rows are gathered where they have any.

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
        hemi : {"L", "R"}, optional
            The hemisphere. The default is all that the folder has.
        parcellation : str, optional
            For the cross-validation and region tables: the name that the run was given, or one of
            :attr:`parcellations`. The default is the last group run's, or else the first.

        Returns
        -------
        table : DataFrame
            The table, with a further column ``hemi``. Lengths are in mm, and areas in mm².

        Raises
        ------
        MissingTableError
            If the folder has no such table.
        InputError
            If the folder does not have that hemisphere, or a file cannot be read.
        """
        hemis = [self._hemi(hemi)] if hemi else self.hemis
        found = {h: self._tables(name, h, parcellation) for h in hemis if name in _TABLES}
        rows = [{**r, "hemi": h} for h, paths in found.items() for p in paths for r in _rows(p)]
        if not rows:
            which = f"{name!r}{f' of {parcellation}' * bool(parcellation)}"
            raise MissingTableError(
                f"{self.folder}: has no table {which}. It has {abbreviate_list(self.tables, 9)}."
            )
        table = pd.DataFrame(rows)
        return table.astype({c: int for c in COUNTS if c in table and table[c].notna().all()})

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
            correspond row for row. If a group run made the measure, the scans are that run's.

        Raises
        ------
        InputError
            If the folder has no such maps, or has several sets and `fwhm` is needed to choose.
        """
        side = ASYMMETRY_HEMI if hemi == ASYMMETRY_HEMI else self._hemi(hemi)
        wanted = self._measure(measure, side, space, fwhm)
        own = {_who(path): path for path in self._find(self._of_subjects(), wanted, unique=False)}
        stack = {**wanted, "suffix": f"{bids_label(measure)}.func.gii"}
        if stacks := self._find(self._of_group(), stack):
            name = stacks[0].name.removesuffix(".func.gii")
            rows = read_table(stacks[0].with_name(f"{name}_subjects.tsv"))
            who = [(row["participant_id"], row.get("session_id")) for row in rows]
            if not own.keys() >= {*who}:
                return Maps(_frame(who), read_maps(stacks[0]).T)
        elif not (who := list(own)):
            raise self._lacks(f"map of {measure}", "Make it with --measures")
        values = np.empty((len(who), len(read_maps(own[who[0]]))), np.float32)
        for row, person in zip(values, who, strict=True):  # far leaner than reading the stack
            row[:] = read_maps(own[person])[:, 0]
        return Maps(_frame(who), values)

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
        wanted = {**self._measure(measure, self._hemi(hemi), space, None), "stat": stat}
        return read_maps(self._one(self._of_group(), wanted, f"{stat} of {measure}"))[:, 0]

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
        return read_surface(
            self._on_mesh(hemi, space, {"suffix": "white.surf.gii"}, "mean shape")[0]
        )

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
        side = self._side(hemi)
        name = built_in_name(WHITE_AREA, self.settings(side).get("Measures", ()))
        wanted = {"hemi": side, **self._space(side, space), "suffix": f"{name}.shape.gii"}
        found = self._find(self._of_group(), wanted)
        return read_maps(found[0])[:, 0] if found else vertex_areas(*self.mesh(hemi, space=space))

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
        found = self._on_mesh(hemi, space, {"suffix": "dseg.label.gii"}, None)
        found = self._parcellated(found, self._side(hemi), name)
        return read_labels(found[0]) if found else None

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
        return read_atlas(self._on_mesh(hemi, None, {"suffix": "atlas.npz"}, "atlas")[0])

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
            If the folder has no such sphere, or several that no group run's settings choose among.
        """
        side = self._hemi(hemi)
        wanted = {
            "hemi": side,
            **self._space(side, space),
            "den": None,
            "suffix": "sphere.surf.gii",
        }
        settings = self.settings(side)
        if method := settings.get("Method") or settings.get("GivenRegistration"):
            wanted["desc"] = bids_label(method)
        files = (p for p in self._of_subject(subject) if _entities(p).get("desc") != MSMSULC)
        return read_surface(self._one(files, wanted, f"sphere of {subject}"))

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
        wanted = {"hemi": self._hemi(hemi), "suffix": "dseg.label.gii"}
        found = self._find(self._of_subject(subject), wanted, unique=False)
        if not (found := self._parcellated(found, self._hemi(hemi), parcellation)):
            raise self._lacks(f"labels of {subject}", "Make them with --labels or --parcellations")
        return read_labels(found[-1])  # cross-validated ones sort after the others

    def _hemi(self, hemi: str | None) -> str:
        if hemi is None and len(self.hemis) == 1:
            return self.hemis[0]
        if hemi not in self.hemis:
            raise InputError(
                f"{self.folder}: has hemispheres {abbreviate_list(self.hemis)}. Give one as hemi."
            )
        return hemi

    def _side(self, hemi: str | None) -> str:
        """The hemisphere on whose mesh a map lies."""
        return self._hemi(HEMIS[0] if hemi == ASYMMETRY_HEMI else hemi)

    def _space(self, hemi: str, space: str | None) -> dict[str, str | None]:
        own = self.settings(self._side(hemi)).get("Space")
        if space is None and own is None:
            sidecars = self._find(
                self._of_subjects(),
                {"hemi": self._side(hemi), "suffix": "sphere.json"},
                unique=False,
            )
            own = next((_entities(p)["space"] for p in sidecars if "Quality" in read_json(p)), None)
        if space is None or (space == own and space != "fsaverage"):
            return {"space": own, "den": None}
        chosen = Space.parse(space)
        # As the atlas, fsaverage has maps on 10,242 vertices, whose names give no density.
        as_atlas = own == chosen.name and space in ("fsaverage", "fsaverage5")
        if as_atlas and not any(self.folder.glob(f"[gs]*/**/*{chosen.entities}_*")):
            return {"space": own, "den": None}
        return {"space": chosen.name, "den": chosen.density}

    def _measure(self, name: str, hemi: str, space: str | None, fwhm: float | None) -> _Wanted:
        wanted = {"hemi": hemi, **self._space(hemi, space), "stat": None}
        wanted["suffix"] = f"{bids_label(name)}.shape.gii"
        fwhm = chosen_fwhm(self.settings(self._side(hemi)), name, fwhm)
        return wanted if fwhm is None else {**wanted, "desc": smoothing_label(fwhm)}

    def _tables(self, name: str, hemi: str, parcellation: str | None) -> list[Path]:
        (ending, recorded), settings = _TABLES[name], self.settings(hemi)
        wanted = {"hemi": hemi, **ending}
        if name in ("registration", "t_histogram"):
            wanted["space"] = self._space(hemi, None)["space"]
        if name == "registration" and settings:
            wanted["desc"] = bids_label(settings["Method"] or settings["GivenRegistration"])
        if recorded and not parcellation and recorded not in settings.get("Tables", ()):
            return []
        for files in (self._of_group, self._of_subjects):  # at participant level, each has its own
            found = self._find(files(), wanted, unique=False)
            if name.startswith(("cv_", "regions")):
                found = self._parcellated(found, hemi, parcellation)
            if found:
                break
            wanted["suffix"] = {"registration": "sphere.json"}.get(name, wanted["suffix"])
        return found

    def _parcellated(self, paths: list[Path], hemi: str, name: str | None) -> list[Path]:
        """Those of one parcellation: the one named, else the last run's, else the first."""
        found = {path: _parcellation_of(path) for path in paths}
        own = f"seg-{bids_label(name or self.settings(hemi).get('Parcellation') or '')}"
        there = sorted({*found.values()}, key=lambda each: (not each, each[:3] != "seg", each))
        wanted = [own, *there]
        if name:
            standard = parcellation_entities(name)
            alike = (each for each in there if annotation_name(each) == annotation_name(standard))
            wanted = [own, name, standard, *alike]
        chosen = next((each for each in wanted if each in there), None)
        return [path for path in paths if found[path] == chosen]

    def _on_mesh(
        self, hemi: str | None, space: str | None, wanted: _Wanted, what: str | None
    ) -> list[Path]:
        side = self._side(hemi)
        where, own = self._space(side, space), self._space(side, None)["space"]
        where = where if where["den"] else {"space": None, "den": None}
        files = self.folder.glob(f"tpl-{own}/*")
        found = self._find(files, {"hemi": side, **where, **wanted}, unique=False)
        if what and not found:
            raise self._lacks(what, "Run the group level")
        return found

    def _of_group(self) -> Iterable[Path]:
        return self.folder.glob("group/*")

    def _of_subjects(self) -> Iterable[Path]:
        return [*self.folder.glob("sub-*/anat/*"), *self.folder.glob("sub-*/ses-*/anat/*")]

    def _of_subject(self, subject: str) -> Iterable[Path]:
        parts = ("sub-" + subject.removeprefix("sub-")).replace("_ses-", "/ses-")
        return self.folder.joinpath(parts, "anat").glob("*")

    def _find(self, paths: Iterable[Path], wanted: _Wanted, *, unique: bool = True) -> list[Path]:
        named = ((path, _entities(path)) for path in sorted(paths))
        found = [path for path, own in named if all(own.get(k) == v for k, v in wanted.items())]
        people = [_who(path) for path in found]
        if len({*people}) < len(people) and (
            unique or str(wanted["suffix"]).endswith(".shape.gii")
        ):
            raise InputError(
                f"{self.folder}: has several such files: {abbreviate_list(p.name for p in found)}. "
                "Say which, as with fwhm."
            )
        return found

    def _one(self, paths: Iterable[Path], wanted: _Wanted, what: str) -> Path:
        if not (found := self._find(paths, wanted)):
            raise self._lacks(what, "Check the name")
        return found[0]

    def _lacks(self, what: str, remedy: str) -> InputError:
        return InputError(f"{self.folder}: has no {what} in that space and hemisphere. {remedy}.")


def chosen_fwhm(settings: Mapping[str, Any], measure: str, given: float | None) -> float | None:
    """The one given, else the last group run's if that made the measure."""
    if given is None and measure in settings.get("Measures", ()):
        return settings["FWHM"] or 0
    return given


def _entities(path: Path) -> dict[str, str]:
    own = parse_entities(path.name)
    return own | ({"hemi": ASYMMETRY_HEMI} if own.get("meas") == "asymmetry" else {})


def _parcellation_of(path: Path) -> str:
    own = _entities(path)
    return "_".join(f"{key}-{own[key]}" for key in ("atlas", "seg", "scale") if key in own)


def _who(path: Path) -> tuple[str, str | None]:
    own = _entities(path)
    return f"sub-{own.get('sub')}", f"ses-{own['ses']}" if "ses" in own else None


def _frame(who: list[tuple[str, str | None]]) -> pd.DataFrame:
    return pd.DataFrame(who, columns=list(_WHO)).dropna(axis="columns", how="all")


def _rows(path: Path) -> list[dict[str, Any]]:
    """A table's rows, or the one row that a sphere's sidecar holds."""
    with as_input_error(path):
        if path.suffix == ".tsv":
            return read_table(path)
        own, who = read_json(path), {k: v for k, v in zip(_WHO, _who(path), strict=True) if v}
        verdict = {"verdict": own["Verdict"]} if "Verdict" in own else {}
        return [who | own["Quality"] | verdict] if "Quality" in own else []
