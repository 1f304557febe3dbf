"""The standard meshes and parcellations. None is shipped: they are the user's, or are fetched."""
