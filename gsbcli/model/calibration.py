"""Make a reference from its settings, choosing what they leave open so that it has the asked noise."""

from dataclasses import replace

import numpy as np

from gsbcli.bridge.references import REFERENCES, Reference
from gsbcli.config.fitting import ReferenceSettings
from gsbcli.errors import UsageError

_SIGMA_MAX_OVER_MIN = 4.0
_BETA_MAX_OVER_MIN = 40.0


def explicit_reference(settings: ReferenceSettings, n_dims: int) -> Reference:
    """The reference of settings that fix their own noise."""
    parameters = settings.parameters()
    if "sigma_max" in parameters:
        parameters.setdefault("sigma_min", parameters["sigma_max"] / _SIGMA_MAX_OVER_MIN)
    if "beta_max" in parameters:
        parameters.setdefault("beta_min", parameters["beta_max"] / _BETA_MAX_OVER_MIN)
    if "shift" in parameters:
        parameters["shift"] = _checked_shift(parameters["shift"], settings.name, n_dims)
    return REFERENCES[settings.name](**parameters)


def make_reference(settings: ReferenceSettings, noise: float, variance: float, n_dims: int) -> Reference:
    """Unless the settings fix it, s² is `noise` times `variance`, the mean variance per coordinate."""
    if settings.fixes_noise():
        return explicit_reference(settings, n_dims)
    if settings.name in ("vp", "subvp"):
        # β follows from the noise and `scale` from the data, so that rescaling the data leaves τ alone.
        integral = np.log1p(noise) if settings.name == "vp" else 2 * np.arcsinh(np.sqrt(noise) / 2)
        beta_max = float(2 * integral / (1 + 1 / _BETA_MAX_OVER_MIN))
        chosen = {"beta_max": beta_max, "scale": float(np.sqrt(variance))}
        return explicit_reference(settings.model_copy(update=chosen), n_dims)
    amplitudes = ("sigma_max", "sigma_min") if settings.name == "ve" else ("volatility",)
    unit = explicit_reference(settings.model_copy(update={amplitudes[0]: 1.0}), n_dims)
    factor = float(np.sqrt(noise * variance / unit.variance(1.0)))
    return replace(unit, **{name: factor * getattr(unit, name) for name in amplitudes})


def _checked_shift(shift: list, name: str, n_dims: int) -> list:
    nested = bool(shift) and isinstance(shift[0], list)
    rows = shift if nested else [shift]
    if (nested and name == "ou") or any(len(row) != n_dims for row in rows):
        wanted = "one vector" if name == "ou" else "a list of vectors"
        raise UsageError(
            f"reference.shift of {name} must be {wanted} of {n_dims} numbers, one for each dimension; "
            f"found {len(rows)} of {len(rows[0])}."
        )
    return rows if name == "bdt" else shift
