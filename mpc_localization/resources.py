"""Where the shipped launch files, configurations, worlds and scenarios lie."""

from pathlib import Path

from mpc_localization.errors import MpcLocalizationError


def share_folder() -> Path:
    """The folder that holds ``launch/``, ``config/`` and ``simulation/``.

    That is the checkout itself, or ``share/mpc_localization`` under the prefix that pip or
    colcon installed into.
    """
    package = Path(__file__).resolve().parent
    installed = [prefix / "share" / "mpc_localization" for prefix in package.parents]
    for folder in [package.parent, *installed]:
        if (folder / "package.xml").is_file() and (folder / "simulation").is_dir():
            return folder
    raise MpcLocalizationError(
        f"the data files of {package} are missing: install the package again"
    )
