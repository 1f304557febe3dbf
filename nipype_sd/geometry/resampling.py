"""Moving per-vertex data between two spheres that are registered to each other.

SciPy is imported inside the functions, as it is slow to import and sdtool register does without it.
"""

from dataclasses import dataclass

import numpy as np

from .arrays import Array, Double1, Flag1, Index1, SparseArray, as_index, distinct_values
from .closest import closest_points
from .jit import Kernel
from .mesh import vertex_areas
from .sphere import Location, Sphere

# A smaller barycentric weight is rounding error, where a point lies on a vertex or an edge.
_MIN_WEIGHT = 1e-5


@dataclass(frozen=True, eq=False)
class Resampler:
    """The weights that make each vertex of a target mesh from the vertices of a source mesh.

    Make one with `barycentric` or `area_preserving`, and apply it to any number of maps with
    `values`, `totals` or `labels`.

    Attributes
    ----------
    matrix : sparse array of shape (n_target_vertices, n_source_vertices)
        The weights, before they are scaled to add up to 1.

    Examples
    --------
    Carry one subject's thickness to another's mesh, by their registered spheres:

    >>> from nipype_sd.io import read_map, read_surface
    >>> folder = "bids_examples/freesurfer"
    >>> source = Sphere.from_mesh(*read_surface(f"{folder}/sub-01/surf/lh.sphere.truth"))
    >>> target = Sphere.from_mesh(*read_surface(f"{folder}/sub-02/surf/lh.sphere.truth"))
    >>> thickness = read_map(f"{folder}/sub-01/surf/lh.thickness")
    >>> resampled = Resampler.barycentric(source, target).values(thickness)
    >>> len(resampled) == len(target.vertices)
    True
    """

    matrix: SparseArray

    @classmethod
    def barycentric(cls, source: Sphere, target: Sphere) -> "Resampler":
        """Interpolate at the point of the source mesh that is closest to each target vertex.

        Where the target is coarser than the source, some source vertices are skipped.

        Parameters
        ----------
        source : Sphere
            The mesh that the data are on.
        target : Sphere
            The mesh to move them to, in register with `source`.

        Returns
        -------
        resampler : Resampler
            It makes each target vertex from the corners of one source triangle.
        """
        return cls(_interpolation_matrix(closest_points(source, target.vertices)))

    @classmethod
    def area_preserving(
        cls, source: Sphere, target: Sphere, areas: Array | None = None
    ) -> "Resampler":
        """Share out each source vertex's area, so that none is skipped where the target is coarser.

        Where the target is finer, the weights are nearly barycentric. A map's integral is
        preserved, if each target vertex is taken to have the area that it received.

        Parameters
        ----------
        source : Sphere
            The mesh that the data are on.
        target : Sphere
            The mesh to move them to, in register with `source`.
        areas : ndarray of shape (n_source_vertices,), optional
            The area of each source vertex, as on the white surface. By default it is the area on
            the sphere.

        Returns
        -------
        resampler : Resampler
            The weights of each source vertex add up to its area.

        Raises
        ------
        ValueError
            If `areas` does not have one finite value for each source vertex.
        """
        weights = _adaptive_weights(source, target)

        # Scale each row to add up to its target vertex's area.
        target_areas = np.maximum(vertex_areas(target.vertices, target.faces), 1e-20)
        row_scales = target_areas / weights.sum(axis=1)
        weights.data *= np.repeat(row_scales, np.diff(weights.indptr))

        if areas is None:
            areas = vertex_areas(source.vertices, source.faces)
        if np.shape(areas) != (len(source.vertices),) or not np.isfinite(areas).all():
            raise ValueError(f"Areas must be finite, one for each of {len(source.vertices)}.")

        # Then scale each column to add up to its source vertex's area.
        column_sums = np.maximum(weights.sum(axis=0), 1e-30)
        column_scales = np.maximum(areas, 1e-12) / column_sums
        weights.data *= column_scales.take(weights.indices)
        return cls(weights)

    def values(self, values: Array) -> Array:
        """Resample maps or coordinates, by a weighted mean at each target vertex.

        Parameters
        ----------
        values : ndarray of shape (n_source_vertices, ...)
            Values such as thickness. NaN marks a missing value, which is left out of each mean.

        Returns
        -------
        resampled : ndarray of shape (n_target_vertices, ...)
            The means in float32. A vertex is NaN if all the values that it draws on are missing.

        Raises
        ------
        ValueError
            If `values` does not have a row for each source vertex.
        """
        self._check_length(values)
        columns = values.reshape(len(values), -1)
        is_finite = np.isfinite(columns)

        weighted_sums = self.matrix @ np.where(is_finite, columns, 0)
        total_weights = self.matrix @ is_finite.astype(float)
        means = np.full(weighted_sums.shape, np.nan)
        np.divide(weighted_sums, total_weights, out=means, where=total_weights > 0)

        return means.reshape(len(means), *values.shape[1:]).astype(np.float32)

    def totals(self, amounts: Array) -> Array:
        """Resample amounts, by sharing each out so that their total stays the same.

        This needs a resampler that skips no source vertex, as those from `area_preserving` do not.

        Parameters
        ----------
        amounts : ndarray of shape (n_source_vertices, ...)
            Amounts such as vertex areas. NaN marks a missing amount, which counts for nothing.

        Returns
        -------
        resampled : ndarray of shape (n_target_vertices, ...)
            What each target vertex received, in float32. It is NaN if all the amounts that it draws
            on are missing.

        Raises
        ------
        ValueError
            If `amounts` does not have a row for each source vertex, or a source vertex is skipped.
        """
        self._check_length(amounts)
        source_weights = self.matrix.sum(axis=0)
        if not source_weights.all():
            raise ValueError("Some source vertices are skipped. Use Resampler.area_preserving.")

        columns = amounts.reshape(len(amounts), -1)
        is_finite = np.isfinite(columns)
        received = self.matrix @ (np.where(is_finite, columns, 0) / source_weights[:, None])
        is_missing = (self.matrix @ is_finite.astype(float)) == 0
        received[is_missing] = np.nan

        return received.reshape(len(received), *amounts.shape[1:]).astype(np.float32)

    def labels(self, index: Array) -> Array:
        """Resample labels, by a weighted vote at each target vertex.

        Parameters
        ----------
        index : ndarray of shape (n_source_vertices,)
            An integer label for each source vertex.

        Returns
        -------
        resampled : ndarray of shape (n_target_vertices,)
            The label that has the most weight at each vertex. In a tie, the lowest wins.

        Raises
        ------
        ValueError
            If `index` does not have exactly one label for each source vertex.
        """
        self._check_length(index)
        if np.ndim(index) != 1:
            raise ValueError(f"Labels must be one a vertex, not of shape {np.shape(index)}.")

        distinct_labels, choices = distinct_values(np.asarray(index))
        matrix = self.matrix.tocsr()
        winners = np.zeros(matrix.shape[0], np.uint32)
        _count_votes(
            as_index(matrix.indptr),
            as_index(choices).take(matrix.indices),
            matrix.data.astype(float),
            len(distinct_labels),
            winners,
        )
        return distinct_labels[winners]

    def _check_length(self, values: Array) -> None:
        """Raise ValueError unless there is one row for each source vertex."""
        n_source_vertices = self.matrix.shape[1]
        if len(values) != n_source_vertices:
            raise ValueError(f"{len(values)} values for {n_source_vertices} vertices.")


@Kernel
def _count_votes(
    row_starts: Index1, choices: Index1, weights: Double1, n_choices: int, winners: Index1
) -> None:
    """Fill `winners` with the choice that has most weight in each row. In a tie, the lowest wins.

    `choices` and `weights` have an element for each entry of a sparse matrix.
    """
    votes = np.zeros(n_choices)
    for row in range(len(winners)):
        first = row_starts[row]
        stop = row_starts[row + 1]
        for i in range(first, stop):
            votes[choices[i]] += weights[i]

        most_votes = -np.inf
        for i in range(first, stop):
            choice = choices[i]
            wins_tie = votes[choice] == most_votes and choice < winners[row]
            if votes[choice] > most_votes or wins_tie:
                most_votes = votes[choice]
                winners[row] = choice

        for i in range(first, stop):
            votes[choices[i]] = 0


def _adaptive_weights(source: Sphere, target: Sphere) -> SparseArray:
    """Return weights (n_target_vertices, n_source_vertices) that suit the two meshes' resolutions.

    A target vertex can gather from the corners of the source triangle that it lies in. Or each
    source vertex can scatter to the corners of its target triangle. Scattering is used where
    gathering would miss a source vertex, which is where the target is coarser.
    """
    gather = _interpolation_matrix(source.locate(target.vertices))
    scatter = _interpolation_matrix(target.locate(source.vertices)).T.tocsr()

    is_coarser = np.zeros(len(target.vertices), bool)
    _flag_rows_with_other_columns(
        as_index(scatter.indptr),
        as_index(scatter.indices),
        as_index(gather.indptr),
        as_index(gather.indices),
        is_coarser,
    )
    scatter.data *= np.repeat(is_coarser, np.diff(scatter.indptr))
    gather.data *= np.repeat(~is_coarser, np.diff(gather.indptr))
    gather.sort_indices()  # SciPy adds sorted rows much faster.
    return scatter + gather


@Kernel
def _flag_rows_with_other_columns(
    row_starts: Index1,
    columns: Index1,
    known_row_starts: Index1,
    known_columns: Index1,
    is_flagged: Flag1,
) -> None:
    """Set `is_flagged` for each row in which one sparse matrix has an entry that another lacks."""
    for row in range(len(is_flagged)):
        for i in range(row_starts[row], row_starts[row + 1]):
            is_known = False
            for j in range(known_row_starts[row], known_row_starts[row + 1]):
                is_known |= known_columns[j] == columns[i]
            if not is_known:
                is_flagged[row] = True
                break


def _interpolation_matrix(location: Location) -> SparseArray:
    """Return the barycentric weights of located points as a sparse matrix (N, V)."""
    from scipy.sparse import csr_array

    sphere = location.sphere
    n_points = len(location.face)
    weights = location.weights.ravel().astype(float)
    columns = sphere.faces.take(location.face, axis=0).ravel().view(np.int32)
    row_starts = np.arange(0, 3 * n_points + 1, 3, dtype=np.int32)
    matrix = csr_array((weights, columns, row_starts), shape=(n_points, len(sphere.vertices)))

    matrix.data[matrix.data < _MIN_WEIGHT] = 0
    matrix.eliminate_zeros()
    return matrix
