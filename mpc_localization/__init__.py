"""Radio localization from multipath components (MPCs) and a floor plan.

Import from the subpackages: the names in each one's ``__all__`` are the public API.
"""

from mpc_localization.errors import InputError, MpcLocalizationError, SettingError

__version__ = "0.1.0"
__all__ = ["InputError", "MpcLocalizationError", "SettingError", "__version__"]
