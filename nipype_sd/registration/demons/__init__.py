"""Spherical Demons (Yeo et al., MICCAI 2008)."""
