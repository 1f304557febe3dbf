"""Registration to fsaverage, against FreeSurfer's own."""

from pathlib import Path

import numpy as np

from nipype_sd.evaluation.quality import registration_quality
from nipype_sd.geometry.arrays import unit
from nipype_sd.io import find_subject, read_surface
from nipype_sd.io.fsaverage import fsaverage

from .measure import show, timed


def run(subject: Path, scratch: Path) -> None:
    rows = []
    for hemi in "LR":
        paths = {
            "FreeSurfer": subject / f"surf/{hemi.lower()}h.sphere.reg",
            "ours": scratch / "sphere.reg",
        }
        timed("sdtool", "register", subject, "fsaverage", "--hemi", hemi, "-o", paths["ours"])
        spheres = {tool: read_surface(path)[0] for tool, path in paths.items()}
        brain, target = find_subject(subject, hemi).read(), fsaverage(hemi).target
        for tool, points in spheres.items():
            quality = registration_quality(brain, points, target)
            rows.append({"side": hemi, "tool": tool} | {k: round(v, 3) for k, v in quality.items()})
        apart = 100 * np.linalg.norm(unit(spheres["ours"]) - unit(spheres["FreeSurfer"]), axis=1)
        rows[-1]["from FreeSurfer's, median mm"] = f"{np.median(apart):.2f}"
        rows[-1]["95th percentile"] = f"{np.percentile(apart, 95):.2f}"
    show("To fsaverage", rows)
