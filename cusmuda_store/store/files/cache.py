"""Arrays that save time and may be lost: a hash, then a NumPy archive."""

import hashlib
import io
import re
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cusmuda_store.store.files.atomic import open_regular, remove, write_file
from cusmuda_store.store.records import CACHE

_HASH_BYTES = 32


def write_arrays(folder: Path, key: str, arrays: Mapping[str, np.ndarray]) -> None:
    """If the disk refuses them, the key is left empty."""
    path, buffer = _path(folder, key), io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)
    try:
        path.parent.mkdir(exist_ok=True)
        write_file(path, hashlib.sha256(buffer.getbuffer()).digest() + buffer.getbuffer(), durable=False)
    except OSError:
        remove(path)


def read_arrays(folder: Path, key: str) -> dict[str, Any] | None:
    path = _path(folder, key)
    try:
        with open_regular(path) as file:
            digest, data = file.read(_HASH_BYTES), file.read()
        if hashlib.sha256(data).digest() != digest:
            return None
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            return dict(archive)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        return None


def _path(folder: Path, key: str) -> Path:
    if not re.fullmatch(r"[\w.-]+", key):
        raise ValueError(f"{key!r} cannot name a cache file")
    return folder / CACHE / f"{key}.arrays"
