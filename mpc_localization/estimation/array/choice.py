"""Which array method suits a snapshot."""

from mpc_localization.radio import Snapshot, TransferFunction


def default_method(snapshot: Snapshot) -> str | None:
    """``"ekf"`` where either end is a described array, and otherwise ``None``.

    The path EKF is RIMAX on a snapshot that is unrelated to the last, and quicker on the others.
    """
    if not isinstance(snapshot, TransferFunction):
        return None
    return "ekf" if max(len(snapshot.aperture.rx), len(snapshot.aperture.tx)) > 1 else None
