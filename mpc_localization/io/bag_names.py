"""Telling bags by their names, without loading what reads them."""

from pathlib import Path

from mpc_localization.errors import InputError

METADATA_FILE = "metadata.yaml"
STORAGES = {".mcap": "mcap", ".db3": "sqlite3"}
_FOLDER_SUFFIXES = {".csv", ".npz"}


def is_bag_name(path: Path) -> bool:
    """Whether an output of this name is to be a bag."""
    if path.suffix == ".bag":
        raise InputError.at(path, None, ".bag is ROS 1's ending; name a rosbag2 .mcap or .db3")
    return path.suffix in STORAGES


def storage_files(folder: Path) -> list[Path]:
    """The files in which a bag folder keeps its messages."""
    return sorted(file for file in folder.iterdir() if STORAGES.keys() & set(file.suffixes[-2:]))


def is_bag(path: Path) -> bool:
    """Whether an existing file or folder is a bag, whole or not."""
    if not path.is_dir():
        if path.suffix == ".bag":
            raise InputError.at(
                path, None, "is a ROS 1 bag; make it a rosbag2 with rosbags-convert"
            )
        return path.suffix in STORAGES or path.name == METADATA_FILE
    has_parts = (path / METADATA_FILE).exists(), bool(storage_files(path))
    has_tables = any(file.suffix.lower() in _FOLDER_SUFFIXES for file in path.iterdir())
    return all(has_parts) or (any(has_parts) and not has_tables)
