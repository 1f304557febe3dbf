"""``sdtool register-volume``."""

import argparse
from dataclasses import fields

import numpy as np

from ..geometry.jit import use_threads
from ..io.tables import read_table
from ..io.volume_job import VolumeFiles, VolumeJob
from ..registration.volume import VolumeDemons
from ..reports.volume import picture

_TITLES = {"image_error": "Image error", "fibre_error": "Fibre error (mm)", "dice": "Dice"}


def register_volume(options: argparse.Namespace) -> None:
    method, files = (
        kind(**{field.name: getattr(options, field.name) for field in fields(kind)})
        for kind in (VolumeDemons, VolumeFiles)
    )
    assert isinstance(method, VolumeDemons) and isinstance(files, VolumeFiles)
    with use_threads(options.threads):
        written = VolumeJob.read(files, options.output).run(method, options.output, picture)
    rows = read_table(written["errors"])
    for measure, title in _TITLES.items():
        if found := [
            [row["affine"], row["registered"]] for row in rows if row["measure"] == measure
        ]:
            start, end = np.mean(found, axis=0)
            print(f"{title}: {start:.3f} after the affine start, {end:.3f} in the end")
    print(f"Results are in {options.output}")
