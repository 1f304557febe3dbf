"""``sdtool register-volume``."""

import argparse

import numpy as np

from ..geometry.jit import use_threads
from ..io.formats.tables import read_table
from ..operations.volume import VolumeFiles, VolumeJob
from ..registration.volume import VolumeDemons
from ..reports.volume import picture
from .common import given

_TITLES = {"image_error": "Image error", "fibre_error": "Fibre error (mm)", "dice": "Dice"}


def register_volume(options: argparse.Namespace) -> None:
    method, files = given(VolumeDemons, options), given(VolumeFiles, options)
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
