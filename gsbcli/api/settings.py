"""The settings, as a workflow manager needs to see them."""

from collections.abc import Mapping
from typing import Any

from gsbcli.config.loading import ConfigSource, load_config


def settings(config: ConfigSource = None, overrides: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Check a config, and fill in the defaults.

    Parameters
    ----------
    config
        A YAML file, or a mapping with the same keys (default: none, which gives all defaults).
    overrides
        Values that beat the config, under dotted keys such as "fit.trainer" (default: none).

    Returns
    -------
    dict
        Every setting, in the sections of a config file. `noise` is None unless it was chosen.

    Examples
    --------
    >>> gsbcli.settings({"seed": 7})["fit"]["trainer"]
    'matching'
    """
    loaded = load_config(config, overrides)
    # A chosen noise also sets the fates' level, so the default must not come back as a choice.
    unchosen = {} if "noise" in loaded.model_fields_set else {"noise": None}
    return loaded.model_dump(mode="json", by_alias=True) | unchosen
