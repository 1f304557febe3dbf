"""Find and read the standard meshes (fsaverage, fs_LR) and the parcellations on them.

The package ships none of their files. Each is taken from the user's own folders, or is fetched
from TemplateFlow.
"""
