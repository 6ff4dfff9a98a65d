"""How many cores this process may use."""

import os

from zne_exp.errors import InputError


def available_cores() -> int:
    """Return `ZNE_EXP_CORES` if set, else the cores that affinity and container limits allow."""
    if setting := os.environ.get("ZNE_EXP_CORES"):
        if not setting.isdecimal() or int(setting) < 1:
            raise InputError(f"ZNE_EXP_CORES must be a positive whole number, not '{setting}'.")
        return int(setting)
    import joblib

    return int(joblib.cpu_count())
