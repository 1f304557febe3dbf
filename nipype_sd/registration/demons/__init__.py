"""Register spheres by Spherical Demons (Yeo et al., MICCAI 2008).

``algorithm`` goes from a coarse grid to a fine one, and ``descent`` runs the paper's loop on each.
``cost`` holds the maps that the loop compares, and ``update`` is its Gauss-Newton step.
"""
