"""Give a series' time step the same meaning in the output's format as it had in the source's.

MGH counts in milliseconds, and CIFTI names its unit. GIFTI does neither: FreeSurfer and fMRIPrep
write milliseconds there, and other tools write seconds.
"""

import logging
import math
from dataclasses import replace

from ...io.descriptions.records import read_sidecar
from ...io.endings import PathLike, has_ending, is_gifti, is_mgh
from ...io.formats.contents import MILLISECOND, SECOND, TIME_STEP, TIME_UNIT, FileContents
from ...messages import warn

logger = logging.getLogger(__name__)

# A step with no unit is in milliseconds from this size up.
_LEAST_MILLISECONDS = 50
# Between these it could be a fast scan in milliseconds, or a slow one in seconds.
_DOUBTFUL_STEPS = (10, 200)
# No scan repeats in fewer milliseconds than this.
_SHORTEST_SCAN_STEP = 10


def settle_time_step(contents: FileContents, source: PathLike, output: PathLike) -> FileContents:
    """Return the contents with the unit of their time step, and warn of a step that is lost."""
    is_written_as_series = has_ending(output, ".dtseries.nii")
    n_frames = sum(layer.values[0].size for layer in contents.layers)
    if n_frames < 2 and not is_written_as_series:
        return contents

    step = contents.time_step
    repetition_time = _read_repetition_time(source)
    if repetition_time and contents.time_unit in (None, SECOND, MILLISECOND):
        return _apply_repetition_time(contents, repetition_time, source)

    if not step:
        if is_written_as_series:
            warn(
                f"{source}: gives no time step, so {output} gets one of 1 s. Give the step in "
                "seconds as RepetitionTime in a JSON sidecar, or end the name in .dscalar.nii."
            )
        return contents
    if is_gifti(output) or not (is_written_as_series or is_mgh(output)):
        return contents

    if contents.time_unit is None:
        return _with_time_step(contents, step, _guess_unit(step, source))
    if is_written_as_series and contents.time_unit == MILLISECOND and step < _SHORTEST_SCAN_STEP:
        warn(
            f"{source}: has a time step of {step:g} ms, so {output} gets one of {step / 1000:g} s. "
            "If seconds were meant, give the step in seconds as RepetitionTime in a JSON sidecar."
        )
    if is_mgh(output) and contents.time_unit not in (SECOND, MILLISECOND):
        warn(
            f"{output}: lacks the step of {source}, which is in {contents.time_unit.lower()} and "
            "not a time. To keep it, end the name in .dtseries.nii or .func.gii."
        )
    return contents


def _read_repetition_time(source: PathLike) -> float | None:
    """Return the time step in seconds that a BIDS sidecar gives, if there is one."""
    value = read_sidecar(source).get("RepetitionTime")
    if isinstance(value, int | float) and 0 < value < math.inf:
        return float(value)
    return None


def _apply_repetition_time(
    contents: FileContents, seconds: float, source: PathLike
) -> FileContents:
    """Return the contents with their sidecar's step, in the header's unit if the two agree."""
    step = contents.time_step
    if math.isclose(step, 1000 * seconds, rel_tol=1e-3) and contents.time_unit != SECOND:
        return _with_time_step(contents, step, MILLISECOND)

    # Some tools write seconds into an MGH header, which is no disagreement about the number.
    if step and not math.isclose(step, seconds, rel_tol=1e-3):
        warn(
            f"{source}: has a time step of {step:g} in its header, but of {seconds:g} s in its "
            "sidecar, which is taken. If the header is right, correct RepetitionTime there."
        )
    return _with_time_step(contents, seconds, SECOND)


def _guess_unit(step: float, source: PathLike) -> str:
    """Return the unit that makes a step a likely repetition time, and say that it is a guess."""
    unit = MILLISECOND if step >= _LEAST_MILLISECONDS else SECOND
    guess = (
        f"{source}: gives no unit for its time step, which is taken as {step:g} {unit.lower()}s. "
        "If that is wrong, give the step in seconds as RepetitionTime in a JSON sidecar."
    )
    lowest, highest = _DOUBTFUL_STEPS
    if lowest < step < highest:
        warn(guess)
    else:
        logger.info("%s", guess)
    return unit


def _with_time_step(contents: FileContents, step: float, unit: str) -> FileContents:
    """Return the contents with this step and unit on every layer."""
    timing = {TIME_STEP: f"{step:.9g}", TIME_UNIT: unit}
    layers = [replace(layer, meta={**layer.meta, **timing}) for layer in contents.layers]
    return replace(contents, layers=layers)
