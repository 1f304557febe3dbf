import json
import os
import shutil
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest
import requests
from filelock import FileLock
from hypothesis import settings

from nipype_sd.operations.example.phantom import make_phantom

from helpers import FREESURFER, ROOT, as_process
from templates import write_templates

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

SLOW_FIXTURES = {"real_data", "slurm", "grid_engine"}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep whatever needs real data or a cluster out of the quick tests."""
    for item in items:
        if SLOW_FIXTURES & set(item.fixturenames):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def phantoms():
    return [make_phantom(number) for number in range(1, 9)]


@pytest.fixture(scope="session")
def aligned(phantoms):
    """Hemispheres on their true spheres, with their labels."""
    return [
        (replace(p.hemisphere, sphere=p.hemisphere.sphere.moved(p.truth)), p.labels)
        for p in phantoms
    ]


@pytest.fixture(scope="session")
def group_output(tmp_path_factory):
    """The main job on the example, and what it printed. All of pytest's workers share one run."""
    shared = tmp_path_factory.getbasetemp()
    if "PYTEST_XDIST_WORKER" in os.environ:
        shared = shared.parent
    folder = shared / "group"
    printed = shared / "group.json"
    options = ["--labels", "regions", "--leave-out", 5, "--measures", "thickness", "--nprocs", 2]
    with FileLock(shared / "group.lock"):
        if not printed.exists():
            done = as_process("nipype-sd", FREESURFER, folder, "group", *options)
            printed.write_text(json.dumps({"stdout": done.stdout, "stderr": done.stderr}))
    return folder, SimpleNamespace(**json.loads(printed.read_text()))


@pytest.fixture
def small_cohort(tmp_path):
    """Four labelled subjects that a test may damage."""
    for number in range(1, 5):
        shutil.copytree(FREESURFER / f"sub-0{number}", tmp_path / "cohort" / f"sub-0{number}")
    return tmp_path / "cohort"


@pytest.fixture(scope="session")
def real_data():
    folder = Path(os.environ.get("NIPYPE_SD_TEST_DATA", ROOT.parent / "shared" / "data"))
    if not (folder / "cohort").is_dir():
        pytest.skip(f"no real data at {folder}; set NIPYPE_SD_TEST_DATA")
    return folder


@pytest.fixture(scope="session", autouse=True)
def offline(tmp_path_factory):
    """No test reaches the network, or the user's own templates."""

    def refuse(url, **_):
        raise requests.ConnectionError(url)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(requests, "get", refuse)
        patch.setenv("TEMPLATEFLOW_HOME", str(tmp_path_factory.mktemp("no_templates")))
        for variable in ("SUBJECTS_DIR", "FREESURFER_HOME"):
            patch.delenv(variable, raising=False)
        yield


@pytest.fixture(scope="session")
def template_home(tmp_path_factory):
    return write_templates(tmp_path_factory.mktemp("templateflow"))


@pytest.fixture
def templates(template_home, monkeypatch):
    """Made-up templates, where the product looks for them."""
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(template_home))
    return template_home
