"""Safety checks on an HDF5 file (NetCDF 4, BAG) before GDAL opens it, because HDF5 follows links to other files."""

from pathlib import Path
from typing import Any

from ctrl_core.errors import InputError, require_extra

BAG_ROOT = "BAG_root"
MAX_OBJECTS = 2000
MAX_NESTING = 16
MAX_CHUNK_BYTES = 256_000_000
MAX_BAG_METADATA_BYTES = 4_000_000
MAX_AXIS_BYTES = 64_000_000  # GDAL reads a list of coordinates whole


def check_and_list_contents(path: Path) -> list[str]:
    """Check an HDF5 file, and return the names of all its groups and datasets.

    Raises InputError if the file is damaged, is over the size limits, holds a link, or is an S-102 chart.
    """
    require_extra("h5py", "maps", f"Reading {path}")
    import h5py

    names: list[str] = []
    try:
        with h5py.File(path, "r", locking=False) as file:
            groups = [("", file)]
            while groups:
                prefix, group = groups.pop()
                for key in group:
                    names.append(prefix + key)
                    if len(names) > MAX_OBJECTS or prefix.count("/") >= MAX_NESTING:
                        raise InputError(
                            f"{path} holds over {MAX_OBJECTS:,} objects, or groups nested over {MAX_NESTING} deep: "
                            "save the floor alone"
                        )
                    if not isinstance(group.get(key, getlink=True), h5py.HardLink):
                        raise _link_error(names[-1], path)
                    if isinstance(member := group[key], h5py.Group):
                        groups.append((f"{names[-1]}/", member))
                    elif isinstance(member, h5py.Dataset):
                        _check_dataset(member, names[-1], path)
    except (OSError, KeyError, RuntimeError, TypeError) as error:
        raise InputError(f"cannot decode {path} ({error}): fetch or export it again") from None
    if "BathymetryCoverage" in names:
        raise InputError(f"{path} is an S-102 chart, which is not read: convert it to GeoTIFF with gdal_translate")
    return names


def _check_dataset(dataset: Any, name: str, path: Path) -> None:
    """Raise InputError if a dataset is stored in another file, or is too large to unpack at once."""
    if dataset.external or dataset.is_virtual:
        raise _link_error(name, path)
    chunk_bytes = dataset.id.get_type().get_size()
    for length in dataset.chunks or ():
        chunk_bytes *= length
    max_bytes = MAX_BAG_METADATA_BYTES if name == f"{BAG_ROOT}/metadata" else MAX_AXIS_BYTES
    is_read_whole = (dataset.ndim == 1 and "/" not in name) or name == f"{BAG_ROOT}/metadata"
    if chunk_bytes > MAX_CHUNK_BYTES or (is_read_whole and dataset.nbytes > max_bytes):
        raise InputError(f"{path}: {name!r:.60} is too large to unpack at once: save the floor alone, in chunks")


def _link_error(name: str, path: Path) -> InputError:
    """Return the error for a member of the file that is a link."""
    return InputError(f"{path}: {name!r:.60} is a link, which is not followed: save the data in one plain file")
