"""The files of a brain that is registered to a template, and reading them for fusion."""

from typing import NamedTuple

from ...errors import InputError
from ...io.endings import PathLike
from ...io.formats.volumes import read_field
from ...io.volume_subject import read_brain
from ...labels.volume.brains import choose_spacing
from ...labels.volume.teachers import NODE_STEP
from ...labels.volume.warps import CoarseWarp, choose_nodes
from ...registration.volume.grid import VoxelGrid
from ...registration.volume.images import Volume


class RegisteredBrain(NamedTuple):
    """A brain's image, its masks or "", and the field on its grid that leads into the template."""

    image: PathLike
    mask: PathLike
    exclude: PathLike
    inverse_field: PathLike

    def read(self) -> Volume:
        """Read the image with its masks."""
        image = read_brain(self.image, self.mask, self.exclude)
        if image.values.min() == image.values.max():
            raise InputError(f"{self.image}: has one value everywhere. Give an image of a brain.")
        return image

    def read_warp(self, image_grid: VoxelGrid, within: VoxelGrid, spacing: float) -> CoarseWarp:
        """Read the map into the template, as far as it covers the working grid `within`."""

        def choose_voxels(grid: VoxelGrid) -> tuple[slice, ...]:
            """Return the voxels of the field to keep, unless it is some other image's field."""
            if not grid.matches(image_grid):
                raise InputError(
                    f"{self.inverse_field}: is not on the grid of {self.image}. Give the field "
                    "from this image into the template, which a study names from-studyvol_to-T1w."
                )
            return choose_nodes(grid, NODE_STEP * spacing, within)

        return CoarseWarp.from_places(*read_field(self.inverse_field, None, choose_voxels))


def read_warp_from_template(path: PathLike, image_grid: VoxelGrid) -> tuple[CoarseWarp, float]:
    """Read the field on the template's grid that leads into an image.

    Return its map, and the working spacing in mm, which the template's grid decides.
    """
    spacing = 0.0

    def choose_voxels(template_grid: VoxelGrid) -> tuple[slice, ...]:
        """Note the working spacing, and return the voxels of the field to keep."""
        nonlocal spacing
        spacing = choose_spacing(template_grid)
        return choose_nodes(template_grid, NODE_STEP * spacing, template_grid)

    warp = CoarseWarp.from_places(*read_field(path, image_grid, choose_voxels))
    return warp, spacing
