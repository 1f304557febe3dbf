"""The linear model: agreement with its peers, speed beside the tfce package, and 2,000 subjects."""

import shutil
import time
from pathlib import Path

import numpy as np
import statsmodels.api as sm
import tfce
from threadpoolctl import threadpool_limits

from nipype_sd.io import write_maps
from nipype_sd.statistics import Inference, fit_glm
from nipype_sd.statistics.clusters import Neighbourhood
from nipype_sd.study import Results

from .glm_simulation import simulate_design, simulate_maps
from .measure import cost_columns, time_command
from .printing import print_table

SUBJECTS, PERMUTATIONS, MANY = 200, 5000, 2000


def agreement(study: Results) -> None:
    random, maps = np.random.default_rng(0), study.maps("sulc", "L").values
    faces, design = study.mesh("L")[1], simulate_design(len(maps), random)
    maps[random.random(maps.shape) < 0.01] = np.nan
    few = Inference("max", 99)
    t, f = (fit_glm(maps, design, tested, inference=few).statistic for tested in (3, [2, 3]))
    errors = []
    for v in random.choice(np.flatnonzero(np.isfinite(t)), 2000, replace=False):
        fit = sm.OLS(maps[:, v].astype(float), design, missing="drop").fit()
        errors.append([t[v] / fit.tvalues[3] - 1, f[v] / fit.f_test(np.eye(4)[2:]).fvalue - 1])
    t = np.nan_to_num(t).astype(np.float32)
    theirs = tfce.tfce(t, adjacency=tfce.adjacency_from_faces(faces + 1, len(t)), E=1, H=2)
    ours = Neighbourhood.from_faces(faces, np.ones(len(t))).enhance(t)
    worst = [*np.abs(errors).max(axis=0), np.abs(ours[t != 0] / np.abs(theirs[t != 0]) - 1).max()]
    names = "t, against statsmodels", "F, against statsmodels", "TFCE, against tfce"
    rows = zip(names, worst, strict=True)
    print_table(
        "Agreement", [{"value": n, "worst relative difference": f"{e:.1e}"} for n, e in rows]
    )


def _peer(maps: np.ndarray, design: np.ndarray, faces: np.ndarray, count: int, order: str) -> float:
    """CPU seconds of Freedman-Lane with the tfce package, in batches as it advises."""
    start, random = time.process_time(), np.random.default_rng(0)
    adjacency = tfce.adjacency_from_faces(faces + 1, maps.shape[1])
    residuals = maps - design[:, :3] @ np.linalg.lstsq(design[:, :3], maps)[0]
    model = tfce.glm.PermutedGLM(np.asarray(residuals.T, order=order), design, np.eye(4)[3])
    for _ in range(count // 20):
        t = np.array([model.fit(random.permutation(len(maps))) for _ in range(20)], np.float32)
        np.abs(tfce.tfce(t.T, adjacency=adjacency, E=1, H=2)).max(axis=0)
    return time.process_time() - start


def speed(study: Results) -> None:
    random, (_, faces) = np.random.default_rng(0), study.mesh("L")
    smooth = simulate_maps(study.maps("sulc", "L").values, SUBJECTS, random)
    design, mesh = simulate_design(SUBJECTS, random), {"faces": faces, "areas": study.areas("L")}
    cases = {"smoothed sulcal depth": smooth}
    cases["white noise"] = random.standard_normal(smooth.shape, np.float32)
    rows = []
    with threadpool_limits(1):
        fit_glm(smooth, design, 3, **mesh, inference=Inference(permutations=20))  # compiles
        for name, maps in cases.items():
            order = min("CF", key=lambda order, maps=maps: _peer(maps, design, faces, 100, order))
            theirs = _peer(maps, design, faces, PERMUTATIONS, order)
            start = time.process_time()
            fit_glm(maps, design, 3, **mesh, inference=Inference(permutations=PERMUTATIONS))
            ours = time.process_time() - start
            figures = {"tfce, CPU s": theirs, "ours, CPU s": ours, "tfce / ours": theirs / ours}
            rows.append({"maps": name} | {key: f"{value:.1f}" for key, value in figures.items()})
    print_table(
        f"{SUBJECTS} subjects, {smooth.shape[1]} vertices, {PERMUTATIONS} permutations", rows
    )


def scale(study: Results, scratch: Path) -> None:
    """The whole command, on both hemispheres of an output folder of simulated subjects."""
    random, folder = np.random.default_rng(0), scratch / "glm_many"
    shutil.copytree(
        study.folder, folder, ignore=shutil.ignore_patterns("sub-*", ".work", "*.func.gii")
    )
    names = [f"sub-s{number:04d}" for number in range(MANY)]
    for hemi in study.hemis:
        maps = simulate_maps(study.maps("sulc", hemi).values, MANY, random)
        for name, values in zip(names, maps, strict=True):
            path = folder / name / "anat" / f"{name}_hemi-{hemi}_space-study_simulated.shape.gii"
            write_maps(path, values, hemi)
    lines = zip(names, simulate_design(MANY, random)[:, 1:].tolist(), strict=True)
    table = scratch / "glm_many.csv"
    table.write_text(
        "participant_id,age,sex,group\n" + "".join(f"{n},{a},{s},{g}\n" for n, (a, s, g) in lines)
    )
    words = ["sdtool", "glm", folder, "--table", table, "--measure", "simulated"]
    words += ["--formula", "age + sex + group", "--test", "group", "-o", scratch / "glm_many_out"]
    rows = [
        {"permutations": count, **cost_columns(time_command(*words, "--permutations", count))}
        for count in (1, 1, 500, 5000)
    ]
    print_table(f"{MANY} subjects, both hemispheres", rows[1:])  # the first run may compile
    shutil.rmtree(folder)
