"""Growth from proliferation and apoptosis gene sets, with Waddington-OT's constants."""

import re
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
from scipy import special

from gsbcli.config.fitting import GrowthSettings
from gsbcli.config.inputs import DataSettings
from gsbcli.errors import GsbError, UsageError, listing, near_match
from gsbcli.files import check_input
from gsbcli.io.artifacts.h5ad import record_of
from gsbcli.io.readers.names import with_symbols
from gsbcli.io.readers.text import read_lines
from gsbcli.log import logger, warn
from gsbcli.preprocessing.content import log_normalised

_DAYS = {"minutes": 1 / 1440, "hours": 1 / 24, "days": 1.0, "weeks": 7.0}
_UNIT_IN_NAME = {
    "minutes": r"min(ute)?s?",
    "hours": r"h|hrs?|hours?|hpf",
    "days": r"days?|dpf",
    "weeks": r"weeks?",
}
_SET_IN_NAME = {"proliferation": r"prolif|cell.?cycle|g2.?m", "apoptosis": r"apopto|death"}
_LEVEL_BINS = 25


def growth_from_genes(adata: ad.AnnData, settings: GrowthSettings, data: DataSettings) -> np.ndarray:
    """The factor by which each cell multiplies in one unit of the experiment's time."""
    path, unit = Path(str(settings.gene_sets)), _time_unit(adata, settings, data)
    if adata.X is None or not adata.n_vars:
        raise UsageError(
            "`growth_genes=` needs expression, and these cells have none. Use `growth_key=` instead."
        )
    sets, expression = read_gmt(path, data.encoding), log_normalised(adata)
    genes = with_symbols(adata.var, data.gene_key).index.str.upper()
    scores = {}
    for role, asked in (
        ("proliferation", settings.proliferation_set),
        ("apoptosis", settings.apoptosis_set),
    ):
        name = _pick_set(sets, role, asked, path)
        members = genes.isin([gene.upper() for gene in sets[name]])
        matched = f"{members.sum()} of {len(sets[name])} genes of the {role} set {name!r} matched."
        if not members.any():
            raise GsbError(
                f"{matched} It has {listing(sets[name], 3)}; the cells have {listing(adata.var_names, 3)}."
            )
        (warn if members.sum() < len(sets[name]) / 2 else logger.info)(matched)
        scores[role] = _score(expression, members)
    birth = 0.3 + 1.4 * special.expit(8 * (scores["proliferation"] - 0.25))
    death = 0.3 + 1.4 * special.expit(20 * (scores["apoptosis"] - 0.1))
    logger.info(
        f"Times are in {unit}. The median cell multiplies by {np.exp(np.median(birth - death)):.3g} a day."
    )
    return np.exp((birth - death) * _DAYS[unit])


def read_gmt(path: Path, encoding: str | None) -> dict[str, list[str]]:
    """A line for each set: its name, a description, then its genes, with tabs between."""
    check_input(path)
    sets = {}
    for number, line in enumerate(read_lines(path, encoding), 1):
        fields = [field.strip().strip('"') for field in line.split("\t")]
        if not any(fields) or fields[0].startswith("#"):
            continue
        if not any(fields[2:]) or fields[0] in sets:
            raise GsbError(
                f"Line {number} of {path} is not a new gene set. A GMT line has a name, a description and "
                f"genes, with tabs between; found {line.strip()[:60]!r}."
            )
        sets[fields[0]] = list(dict.fromkeys(filter(None, fields[2:])))
    return sets


def _pick_set(sets: dict[str, list[str]], role: str, asked: str | None, path: Path) -> str:
    fitting = [
        name for name in sets if (name == asked if asked else re.search(_SET_IN_NAME[role], name, re.I))
    ]
    if len(fitting) != 1:
        raise UsageError(
            f"Cannot tell which set in {path} is for {role}; it has {listing(sets)}. "
            f"Name one with `{role}_set=`.{near_match(asked, sets) if asked else ''}"
        )
    return fitting[0]


def _time_unit(adata: ad.AnnData, settings: GrowthSettings, data: DataSettings) -> str:
    if settings.time_unit:
        return settings.time_unit
    key = data.time_key or record_of(adata).get("settings", {}).get("data", {}).get("time_key") or ""
    words = re.findall("[a-z]+", key.lower())
    units = [
        unit for unit, pattern in _UNIT_IN_NAME.items() if any(re.fullmatch(pattern, word) for word in words)
    ]
    if len(units) != 1:
        raise UsageError(
            "Growth from gene sets is per day, and the time column's name does not give its unit. "
            "Add `time_unit=` minutes, hours, days or weeks."
        )
    return units[0]


def _score(expression: np.ndarray, members: np.ndarray) -> np.ndarray:
    """The set's mean, less that of other genes of the same levels: `score_genes` without its sampling."""
    levels = pd.Series(np.asarray(expression.mean(axis=0)).ravel()).rank().to_numpy() - 1
    bins = (levels * min(_LEVEL_BINS, max(1, len(levels) // 20)) / len(levels)).astype(int)
    controls = ~members & np.isin(bins, bins[members])
    controls = controls if controls.any() else ~members
    return np.asarray(expression @ (members / members.sum() - controls / max(controls.sum(), 1))).ravel()
