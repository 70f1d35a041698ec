"""Names the cause when plain ranges contradict the user's set-up."""

from mpc_localization.localization.diagnosis.findings import Cause, Finding
from mpc_localization.localization.diagnosis.monitor import Diagnosis

__all__ = ["Cause", "Diagnosis", "Finding"]
