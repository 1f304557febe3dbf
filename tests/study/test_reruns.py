"""A rerun with nothing to do reads no mesh and runs no workflow, yet notices every change."""

import os
import shutil

import pytest

from nipype_sd.io import read_map, write_maps
from nipype_sd.study import engine, passed_checks, provenance, screening

from helpers import FREESURFER, as_process, command, results, slow

OPTIONS = ["--atlas", "fsaverage", "--measures", "thickness", "--nprocs", 1, "--no-report"]


class WorkWasStartedError(Exception):
    pass


def refuse_work(*_):
    raise WorkWasStartedError


def change_in_secret(path):
    """Change a file's last byte, and keep its size and time stamp."""
    status = path.stat()
    content = path.read_bytes()
    path.write_bytes(content[:-1] + bytes([content[-1] ^ 1]))
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


@pytest.fixture(scope="module", params=[slow("participant"), "group"])
def finished(request, tmp_path_factory):
    """The arguments of a finished run that warned and has lost its work folder, and its output."""
    folder = tmp_path_factory.mktemp("rerun")
    for name in ("sub-01", "sub-02"):
        shutil.copytree(FREESURFER / name, folder / "in" / name)
    curv = folder / "in/sub-02/surf/lh.curv"
    write_maps(curv, read_map(curv)[::-1])

    arguments = [folder / "in", folder / "out", request.param, *OPTIONS]
    first = command("nipype-sd", *arguments)
    shutil.rmtree(folder / "out/.work")
    return arguments, first


def test_it_repeats_the_warnings_and_the_summary_but_no_work(finished, monkeypatch):
    arguments, first = finished
    before = results(arguments[1])
    monkeypatch.setattr(engine, "run_plan", refuse_work)
    monkeypatch.setattr(screening, "check_subject", refuse_work)
    again = command("nipype-sd", *arguments)
    assert again.stdout == "Up to date already: 2 of the hemispheres.\n" + first.stdout
    assert "does not follow the folds" in again.stderr
    assert set(again.stderr.splitlines()) >= {
        line for line in first.stderr.splitlines() if "warning" in line
    }
    assert results(arguments[1]) == before


def test_it_imports_neither_numba_nor_nipype(finished):
    arguments, _ = finished
    script = (
        "import sys; from nipype_sd.cli.app import main; main(sys.argv[1:]); "
        "assert not {'numba', 'nipype', 'scipy', 'pandas'} & set(sys.modules)"
    )
    as_process("python", "-c", script, *arguments)


@pytest.mark.slow
def test_any_file_that_is_changed_in_secret_or_removed_is_noticed(finished, monkeypatch):
    arguments, _ = finished
    cohort, output, *_ = arguments
    monkeypatch.setattr(engine, "run_plan", refuse_work)
    outputs = [path for path in output.glob("[gst]*/**/*.*") if "sub-02" not in path.name]
    assert len(outputs) >= 8

    for path in [cohort / "sub-01/surf/lh.thickness", *outputs]:
        content = path.read_bytes()
        change_in_secret(path)
        with pytest.raises(WorkWasStartedError):
            command("nipype-sd", *arguments)
        if path.suffix == ".json":
            path.unlink()
            with pytest.raises(WorkWasStartedError):
                command("nipype-sd", *arguments)
        path.write_bytes(content)
    command("nipype-sd", *arguments)


def test_another_option_or_version_is_noticed(finished, monkeypatch):
    arguments, _ = finished
    monkeypatch.setattr(engine, "run_plan", refuse_work)
    with pytest.raises(WorkWasStartedError):
        command("nipype-sd", *arguments, "--fwhm", 3)

    monkeypatch.setattr(provenance, "software_versions", lambda: {"numpy": "0"})
    with pytest.raises(WorkWasStartedError):
        command("nipype-sd", *arguments)


def test_a_passed_check_holds_only_for_its_files_sidecars_and_software(tmp_path, monkeypatch):
    path = tmp_path / "lh.thickness"
    path.write_text("1")
    keys = [passed_checks.make_key([path]), passed_checks.make_key([path], "setting")]
    change_in_secret(path)
    keys.append(passed_checks.make_key([path]))
    (tmp_path / "lh.thickness.json").write_text("{}")
    keys.append(passed_checks.make_key([path]))
    monkeypatch.setattr(passed_checks, "software_versions", lambda: {"numpy": "0"})
    keys.append(passed_checks.make_key([path]))
    assert len(set(keys)) == 5

    checks = passed_checks.PassedChecks(tmp_path)
    checks.add("sub-01", "L", "files", keys[0], {"vertices": 12})
    checks.write()
    assert checks.find("sub-01", "L", "files", keys[0]) == {"vertices": 12}
    assert checks.find("sub-01", "L", "files", keys[1]) is None
    (stored,) = tmp_path.glob("logs/*/*")
    stored.write_text(stored.read_text().replace(": 12", ": 13"))
    assert checks.find("sub-01", "L", "files", keys[0]) is None
