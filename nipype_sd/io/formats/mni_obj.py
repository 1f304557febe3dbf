"""Parse the MNI's polygon files, which CIVET writes, and which end in ``.obj`` as Wavefront's do.

Such a file is words separated by white space::

    P                                       says that it holds polygons
    five numbers                            how the surface is lit
    n_vertices
    x y z                                   for each vertex
    x y z                                   for each vertex's normal
    n_polygons
    0, 1 or 2                               one colour for all, for each polygon, or each vertex
    red green blue opacity                  for each colour
    end                                     for each polygon, where it ends in the list below
    vertex index                            for each corner of each polygon
"""

import re

import numpy as np

from ...geometry.arrays import Array

_POLYGON_MARK = re.compile(rb"\s*P\s")
_VERTEX_COUNT_WORD = 6  # its position, after the P and the lighting
_WORDS_PER_COLOUR = 4


def is_mni_obj(content: bytes) -> bool:
    """Return whether an ``.obj`` file is in the MNI's format, and not Wavefront's."""
    return _POLYGON_MARK.match(content) is not None


def parse_mni_obj(content: bytes) -> tuple[Array, Array]:
    """Return a file's vertices, of shape (n_vertices, 3), and its triangles, (n_faces, 3)."""
    words = content.split()
    n_vertices = int(words[_VERTEX_COUNT_WORD])
    vertices_start = _VERTEX_COUNT_WORD + 1
    vertices_end = vertices_start + 3 * n_vertices
    normals_end = vertices_end + 3 * n_vertices

    colours_start = normals_end + 2
    n_polygons, colour_mode = (int(word) for word in words[normals_end:colours_start])
    n_colours = (1, n_polygons, n_vertices)[colour_mode]
    polygon_ends_start = colours_start + _WORDS_PER_COLOUR * n_colours
    corners_start = polygon_ends_start + n_polygons

    n_corners = int(words[corners_start - 1])  # where the last polygon ends
    if n_corners != 3 * n_polygons:
        raise ValueError("not all of its polygons are triangles")

    coordinates = np.array(words[vertices_start:vertices_end], float)
    vertices = coordinates.reshape(n_vertices, 3)
    corners = np.array(words[corners_start : corners_start + n_corners], int)
    return vertices, corners.reshape(n_polygons, 3)
