"""Write and read the container that all our stored formats share.

An *archive* is a NumPy ``.npz`` file with no pickles. Besides its arrays it has a member
``header``: JSON text that gives its kind (such as ``atlas``), the version of that kind's format,
and whatever else is not an array.
"""

import io
import json
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tokenize import TokenError
from typing import Any, BinaryIO, TypeAlias

import numpy as np

from ... import __version__
from ...errors import InputError
from ...geometry.arrays import Array
from ..atomic import write_bytes
from ..endings import PathLike
from ..limits import check_bytes, check_file
from ..problems import as_input_error

Header: TypeAlias = dict[str, Any]

# What zipfile and NumPy's header parser raise on a damaged file.
_ERRORS_OF_DAMAGE = (
    EOFError,
    IndexError,
    KeyError,
    RuntimeError,
    SyntaxError,
    TokenError,
    TypeError,
    zipfile.BadZipFile,
    zlib.error,
)


def write_archive(
    path: PathLike,
    kind: str,
    version: int,
    header: Mapping[str, Any],
    arrays: Mapping[str, Array],
    *,
    compress: bool = False,
) -> Path:
    """Write an archive whose header has the kind, the version and then the fields of ``header``."""
    full_header = {"format": f"nipype_sd {kind}", "version": version, "software": __version__}
    full_header.update(header)

    members = {"header": np.array(json.dumps(full_header))}
    members.update(arrays)

    # np.savez is not used, since the bytes that it writes vary with Python's version.
    content = io.BytesIO()
    compression = zipfile.ZIP_DEFLATED if compress else zipfile.ZIP_STORED
    with zipfile.ZipFile(content, "w", compression, compresslevel=1) as archive:
        for name, values in members.items():
            with archive.open(f"{name}.npy", "w") as member:
                np.save(member, values, allow_pickle=False)
    return write_bytes(Path(path), content.getvalue())


@contextmanager
def open_archive(
    path: PathLike, kind: str, newest_version: int
) -> Iterator[tuple[Header, Mapping[str, Array]]]:
    """Yield an archive's header and its arrays, each of which is read when it is asked for.

    A file that is damaged, of another kind or of a later version raises an `InputError`. So does a
    `ValueError` or a missing key in the ``with`` block, which is taken as a fault of the file.
    """
    with as_input_error(path, f"Give the {kind} file that a group run wrote."):
        check_file(Path(path))
        with Path(path).open("rb") as file:
            try:
                header, arrays = _load(file, kind)
                _check_header(path, header, kind, newest_version)
                yield header, arrays
            except _ERRORS_OF_DAMAGE as error:
                raise ValueError(f"it is not a whole nipype_sd {kind} ({error})") from error


def _load(file: BinaryIO, kind: str) -> tuple[Header, Mapping[str, Array]]:
    """Return an open archive's header and arrays, unless it would decompress to too much."""
    if not zipfile.is_zipfile(file):
        raise ValueError(f"it is not a whole nipype_sd {kind}")

    file.seek(0)
    arrays = np.load(file, allow_pickle=False)
    check_bytes(sum(member.file_size for member in arrays.zip.infolist()))
    return json.loads(str(arrays["header"])), arrays


def _check_header(path: PathLike, header: Header, kind: str, newest_version: int) -> None:
    """Refuse an archive of another kind, or of a version that this release cannot read."""
    if header["format"] != f"nipype_sd {kind}":
        raise ValueError(f"it is a {header['format']}, not a nipype_sd {kind}")
    if header["version"] > newest_version:
        raise InputError(
            f"{path}: has format version {header['version']}, and this nipype_sd reads up "
            f"to {newest_version}. Upgrade nipype_sd."
        )
