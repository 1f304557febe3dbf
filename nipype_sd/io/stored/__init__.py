"""The files that we write and read again: atlases, classifiers and the output folder."""
