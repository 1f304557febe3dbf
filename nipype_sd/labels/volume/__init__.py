"""Label a brain's voxels by fusing the labels of teachers, which are carried through a template.

A *teacher* is a labelled brain. `brains` puts brains on their working grids, and `teachers` carries
one onto another. There, `joint` weighs the teachers against each other, `patches` counts their
votes, and `cues` describes the doubtful voxels to a learned correction. `fusion` runs those steps,
and `classifier` trains and applies the whole. See docs/methods-fusion.md.
"""
