"""Our own stored formats: arrays in a NumPy ``.npz`` with a versioned JSON header. No pickles."""

import io
import json
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tokenize import TokenError
from typing import Any, BinaryIO

import numpy as np

from ... import __version__
from ...errors import InputError
from ...geometry.arrays import Array
from ..atomic import write_bytes
from ..files import PathLike, as_input_error
from ..limits import check_bytes, check_file

# What zipfile and NumPy's header parser raise on a damaged file.
_DAMAGE = (
    *(KeyError, IndexError, TypeError, EOFError, RuntimeError, SyntaxError),
    *(zipfile.BadZipFile, zlib.error, TokenError),
)


def write_archive(
    path: PathLike, kind: str, version: int, header: Mapping[str, Any], arrays: Mapping[str, Array]
) -> Path:
    stamp = {"format": f"nipype_sd {kind}", "version": version, "software": __version__}
    members: dict[str, Any] = {"header": np.array(json.dumps({**stamp, **header})), **arrays}
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:  # np.savez's bytes vary with Python's version
        for name, values in members.items():
            with archive.open(f"{name}.npy", "w") as member:
                np.save(member, values, allow_pickle=False)
    return write_bytes(Path(path), content.getvalue())


def _open(path: Path) -> BinaryIO:
    check_file(path)
    return path.open("rb")


@contextmanager
def open_archive(
    path: PathLike, kind: str, newest: int
) -> Iterator[tuple[dict[str, Any], Mapping[str, Array]]]:
    """The header and the arrays, which load on demand. What the block finds amiss is blamed too."""
    with (
        as_input_error(path, f"Give the {kind} file that a group run wrote."),
        _open(Path(path)) as f,
    ):
        try:
            if not zipfile.is_zipfile(f):
                raise ValueError(f"it is not a whole nipype_sd {kind}")
            f.seek(0)
            arrays = np.load(f, allow_pickle=False)
            check_bytes(sum(member.file_size for member in arrays.zip.infolist()))
            header = json.loads(str(arrays["header"]))
            if header["format"] != f"nipype_sd {kind}":
                raise ValueError(f"it is a {header['format']}, not a nipype_sd {kind}")
            if header["version"] > newest:
                raise InputError(
                    f"{path}: has format version {header['version']}, and this nipype_sd reads up "
                    f"to {newest}. Upgrade nipype_sd."
                )
            yield header, arrays
        except _DAMAGE as error:
            raise ValueError(f"it is not a whole nipype_sd {kind} ({error})") from error
