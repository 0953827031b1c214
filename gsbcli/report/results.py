"""A folder's results, opened once for all the sections of the page."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

from gsbcli.data.experiment import Condition
from gsbcli.errors import GsbError
from gsbcli.io.artifacts.folder import MOST_ARMS, Folder
from gsbcli.io.artifacts.text_files import sibling_path
from gsbcli.log import warn
from gsbcli.model.fitted import Model
from gsbcli.pl.comparison_figure import read_comparison
from gsbcli.pl.drivers_figure import top_drivers
from gsbcli.pl.fates_figure import Fates, read_fates
from gsbcli.pl.lineage_figure import checked_lineage
from gsbcli.pl.plot_data import PlotData
from gsbcli.pl.predicted import PredictedPaths, paths_of
from gsbcli.pl.sources import Result, gather, models_of, open_data, open_result


@dataclass(frozen=True)
class Results:
    """Each part is read when it is first asked for. One that the folder lacks is empty, or None."""

    folder: Folder
    basis: str | None = None
    seed: int = 0
    _opened: dict[str, Result] = field(default_factory=dict)

    def file(self, kind: str) -> Result | None:
        if kind not in self._opened and kind in self.folder.results:
            self._opened[kind] = open_result(self.folder.results[kind].path, kind)
        return self._opened.get(kind)

    @property
    def source(self) -> Result | None:
        """The file that knows the observed cells best."""
        return next(filter(None, map(self.file, ("model", "prediction", "fates", "cells"))), None)

    @cached_property
    def cells(self) -> Result | None:
        """They may lie outside the folder."""
        return self.file("cells") or (open_data(None, self.source) if self.source else None)

    @cached_property
    def data(self) -> PlotData | None:
        if self.source is None:
            return None
        names = fates.fate_names if (fates := self.file("fates")) else []
        # Cells without an embedding still have their quality control.
        with suppress(*[GsbError] * (self.source.kind == "cells" and self.basis is None)):
            return gather(self.source, self.cells, self.basis, None, self.seed, names, MOST_ARMS)
        return None

    @property
    def held_out(self) -> list[float]:
        return self.source.details.held_out if self.source else []

    @cached_property
    def models(self) -> dict[Condition, Model]:
        return self.folder.first_arms(models_of(model.adata)) if (model := self.file("model")) else {}

    @cached_property
    def paths(self) -> dict[Condition, PredictedPaths]:
        return paths_of(found, self.data) if (found := self.file("prediction")) and self.data else {}

    @cached_property
    def every_fate(self) -> dict[Condition, Fates]:
        """Also of the conditions that figures have no room for."""
        return read_fates(found.adata) if (found := self.file("fates")) else {}

    @cached_property
    def fates(self) -> dict[Condition, Fates]:
        return self.folder.first_arms(self.every_fate)

    @cached_property
    def lineage(self) -> Mapping[str, Any]:
        """Its file is meant to be edited. If the edits do not make a graph, the page goes without."""
        if not (found := self.folder.results.get("lineage")):
            return {}
        try:
            return checked_lineage(found.content)
        except GsbError as error:
            warn(f"{found.path.name} is left out of the report. {error}")
            return {}

    @property
    def fates_settings(self) -> Mapping[str, Any]:
        found = self.folder.results.get("fates")
        return found.record["settings"].get("fates", {}) if found else {}

    @property
    def is_lineage_given(self) -> bool:
        """Whether the user wrote or edited it."""
        edges = self.lineage.get("edges", [])
        return bool(self.fates_settings.get("lineage")) or any("support" not in edge for edge in edges)

    @cached_property
    def drivers(self) -> pd.DataFrame | None:
        """Each fate's top genes."""
        found = self.folder.results.get("drivers")
        return top_drivers(found.path) if found else None

    def comparison(self, part: str) -> pd.DataFrame | None:
        """One of its tables, if that has rows."""
        if not (found := self.folder.results.get("comparison")):
            return None
        path = found.path if part == "shares" else sibling_path(found.path, part)
        return table if path.is_file() and len(table := read_comparison(path)) else None

    @cached_property
    def comparisons(self) -> dict[str, pd.DataFrame]:
        tables = {part: self.comparison(part) for part in ("shares", "distances", "genes", "genes_by_label")}
        return {part: table for part, table in tables.items() if table is not None}
