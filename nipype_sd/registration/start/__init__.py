"""Find the start of a registration, whatever the orientations of the two spheres.

The start is a rotation and a very smooth warp. ``search`` proposes rotations, and ``likeness``
scores them. ``broad`` finds the smooth warp, and ``choice`` puts these steps together.
"""
