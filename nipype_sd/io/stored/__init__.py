"""Write and read our own files: atlases, classifiers, the output folder and scratch files."""
