"""Fates from the bridge's couplings: the default."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gsbcli.analysis.fates.clone_guide import CloneGuide
from gsbcli.analysis.fates.firmness import doubtful_fates, doubts
from gsbcli.analysis.fates.outcomes import (
    DYING,
    MEAN_PATH_TIMES,
    Outcomes,
    fate_names,
    with_dying,
)
from gsbcli.analysis.fates.tables import FateTables
from gsbcli.config.section import Runtime
from gsbcli.data.course import TimeCourse
from gsbcli.data.details import FateMethod
from gsbcli.neighbours import subsample
from gsbcli.parallel import in_threads
from gsbcli.progress import track
from gsbcli.transport.couplings import Couplings
from gsbcli.transport.landmarks import blocks

_CELLS_FOR_MEAN_PATHS = 8000
_UNREACHED = 1e-6  # a fate with a smaller share has no mean path


@dataclass(frozen=True)
class CouplingEstimator:
    tables: FateTables
    guide: CloneGuide | None
    runtime: Runtime

    @property
    def couplings(self) -> Couplings:
        return self.tables.couplings

    @property
    def course(self) -> TimeCourse:
        return self.couplings.course

    @property
    def noise(self) -> float:
        return self.couplings.cost.noise

    def describe(self, starts: list[float], end: float) -> FateMethod:
        couplings, starts = self.couplings, [self._around(start, end)[0][0] for start in starts]
        start, names, lineage = (
            max(starts, key=lambda one: abs(one - end)),
            self.course.label_names,
            couplings.proportions.lineage,
        )
        terminal = lineage.is_terminal(names) if lineage else couplings.terminal
        method = FateMethod(
            method="couplings",
            resamples=couplings.draws - 1,
            proportions=couplings.proportions.name,
            proportions_reason=couplings.proportions.reason,
            terminal=[names[code] for code in np.flatnonzero(terminal)],
            edges=[{"from": edge.parent, "to": edge.child} for edge in lineage.edges] if lineage else [],
            doubtful_fates=doubtful_fates(couplings, start, end),
            warnings=doubts(couplings, start, end),
        )
        return method.but(clones=self.guide.held_out_gain(starts, end)) if self.guide else method

    def at_noise(self, noise: float) -> "CouplingEstimator":
        tables = FateTables(self.couplings.at_noise(noise).solve(self.runtime.threads))
        return replace(self, tables=tables, guide=self.guide and replace(self.guide, tables=tables))

    def outcomes(self, cells: TimeCourse, end: float) -> Outcomes:
        """The errors are the spread over the resamplings of the cells."""
        return self._outcomes(cells, end, self.couplings.draws)

    def population(self, cells: TimeCourse, end: float) -> Outcomes:
        return self._outcomes(cells, end, 1)

    def resampled_shares(self, start: float, end: float) -> dict[str, np.ndarray]:
        """The pooled fates (draws, fates) of each label's cells at `start`, and under "" those of all cells.

        The first draw is the data. In the others, the cells of every snapshot are resampled.
        """
        couplings, snapshot = self.couplings, self.couplings.snapshots[start]
        table = self._table(start, end, couplings.draws)
        values = (
            self.tables.of_landmarks(table, start)
            if start < end
            else snapshot.average(snapshot.own_closeness, table)
        )
        totals = snapshot.counts[..., None] * values
        groups = {fate_names(self.course)[code]: snapshot.codes == code for code in np.unique(snapshot.codes)}
        return {
            name: with_dying(
                totals[rows, :, :DYING].sum(axis=0),
                totals[rows, :, DYING].sum(axis=0) / snapshot.counts[rows].sum(axis=0),
            )
            for name, rows in ({"": snapshot.codes >= 0} | groups).items()
        }

    def moved(self, cells: TimeCourse, coordinates: np.ndarray) -> TimeCourse:
        """A cell that is moved in among another label takes that label."""
        assert cells.labels is not None
        snapshot, known = self.couplings.snapshots[cells.times[0]], cells.labels.categories
        before, after = snapshot.nearest_codes(cells.coordinates), snapshot.nearest_codes(coordinates)
        codes = np.where(before == after, cells.label_codes, after)
        labels = pd.Categorical.from_codes(np.where(codes < len(known), codes, -1), known)
        return replace(cells, coordinates=coordinates, labels=labels)

    def mean_paths(self, cells: TimeCourse, end: float) -> dict[str, Any]:
        """At each snapshot, the mean of the cells reached, weighted by each fate; straight in between."""
        start = max(cells.snapshot_times, key=lambda time: abs(time - end))
        rows = cells.rows_at(start)
        rng = np.random.default_rng(self.runtime.seed)
        cells = cells.take(rows[subsample(len(rows), _CELLS_FOR_MEAN_PATHS, rng)])
        outcomes = self.population(cells, end)
        weights = outcomes.masses[:, None] * outcomes.shares
        stops = [(start, weights, cells.coordinates), *self._reached(cells, end)]
        times = np.linspace(min(start, end), max(start, end), MEAN_PATH_TIMES)
        paths = np.full((weights.shape[1], len(times), cells.n_dims), np.nan)
        for fate in np.flatnonzero(outcomes.pooled()[:DYING] > _UNREACHED):
            # A terminal label that is gone stays where it was last seen.
            known = sorted(
                (time, np.average(points, axis=0, weights=of[:, fate]).tolist())
                for time, of, points in stops
                if of[:, fate].any()
            )
            seen, means = zip(*known, strict=True)
            paths[fate] = np.transpose([np.interp(times, seen, values) for values in np.transpose(means)])
        return {"times": times, "coordinates": paths}

    def _reached(self, cells: TimeCourse, end: float) -> Iterator[tuple[float, np.ndarray, np.ndarray]]:
        """For each snapshot on the way: its time, the mass (landmarks, fates) that passes, and where."""
        couplings, start = self.couplings, self._around(cells.times[0], end)[0][0]
        leaving = couplings.departing(cells, np.ones(len(cells.times)), start, end)
        for time, mass in couplings.follow(leaving, start, end):
            table = self._table(time, end, 1)
            table = self.tables.of_landmarks(table, time) if time < end else table
            yield time, mass[:, None] * table[:, 0], couplings.snapshots[time].centres

    def _table(self, start: float, end: float, draws: int) -> np.ndarray:
        return (self.guide or self.tables).table(start, end, draws)

    def _around(self, start: float, end: float) -> list[tuple[float, float]]:
        """The snapshots, farthest from `end` first, that stand for a time, and their weights."""
        if start in self.couplings.snapshots:
            return [(start, 1.0)]
        before = max(time for time in self.couplings.snapshots if time < start)
        share = (start - before) / self.couplings.duration(before)
        pair = [(before, 1 - share), (min(time for time in self.couplings.snapshots if time > start), share)]
        return pair if start < end else pair[::-1]

    def _outcomes(self, cells: TimeCourse, end: float, draws: int) -> Outcomes:
        shares, errors = np.zeros((2, len(cells.times), len(fate_names(self.course))))
        masses, done = np.zeros(len(cells.times)), 0
        pieces = []
        for start in cells.snapshot_times:
            tables = [(time, part, self._table(time, end, draws)) for time, part in self._around(start, end)]
            rows = cells.rows_at(start)
            pieces += [(rows[block], tables) for block in blocks(len(rows))]

        def fill(piece: tuple[np.ndarray, list[tuple[float, float, np.ndarray]]]) -> int:
            rows, some, drawn = piece[0], cells.take(piece[0]), np.zeros(())
            for time, part, table in piece[1]:
                own_shares, own_masses = self.tables.of_cells(table, some, time, grows=time < end)
                drawn = drawn + part * own_shares
                masses[rows] += part * own_masses[:, 0]
            shares[rows] = drawn[:, 0]
            errors[rows] = drawn[:, 1:].std(axis=1, ddof=1) if draws > 2 else np.nan
            return len(rows)

        with track("Finding fates", len(cells.times)) as show:
            for count in in_threads(fill, pieces, self.runtime.threads):
                show(done := done + count)
        return Outcomes(shares, errors, masses)
