"""Score one predicted population against the observed one, beside its controls."""

from typing import Any

import numpy as np

from gsbcli.analysis.evaluation.distances import MEASURES, Distances, Population, default_epsilon, measure
from gsbcli.analysis.evaluation.verdicts import JUDGED
from gsbcli.answers import solved_once
from gsbcli.config.analyses import EvaluateSettings
from gsbcli.config.section import Runtime
from gsbcli.data.course import TimeCourse, fingerprint
from gsbcli.errors import GsbError
from gsbcli.neighbours import NEIGHBOURS, LabelClassifier
from gsbcli.parallel import in_threads, thread_count

_CELLS_OVER_REPEATS = 1000  # small samples are drawn several times, and their figures averaged
_MOST_REPEATS = 5
_CELLS_CLASSIFIED = 5000
_MOST_THREADS = 4  # each holds several matrices of distances


class _Streams(dict[str, np.random.Generator]):
    """Random numbers by name. A control is then drawn alike for any prediction, and measured only once."""

    def __init__(self, seed: int) -> None:
        self._seed = seed

    def __missing__(self, name: str) -> np.random.Generator:
        return self.setdefault(name, np.random.default_rng([self._seed, *name.encode()]))


class Scorer:
    def __init__(self, observed: TimeCourse, settings: EvaluateSettings, runtime: Runtime) -> None:
        self._observed, self._settings, self._runtime = observed, settings, runtime
        self._classifier = self._accuracy = None
        if observed.labels is not None and observed.labels.notna().any():
            self._classifier = LabelClassifier(observed.coordinates, observed.labels, runtime.seed)
            self._accuracy = self._classifier.cross_validated_accuracy(runtime.seed)

    def neighbours(self, time: float, fitted_times: list[float]) -> dict[str, Population]:
        """The controls that need no model: what one would say from the snapshots it was fitted on."""
        times = [known for known in self._observed.snapshot_times if known in fitted_times]
        before, after = [t for t in times if t < time][-1:], [t for t in times if t > time][:1]
        beside = {"previous_snapshot": before, "next_snapshot": after}
        controls = {name: Population(self._observed.at(found[0])) for name, found in beside.items() if found}
        if before and after:
            rng, size = np.random.default_rng(self._runtime.seed), min(map(len, controls.values()))
            first, second = (rng.permutation(sample.cells)[:size] for sample in controls.values())
            controls["random_coupling"] = Population(
                first + (time - before[0]) / (after[0] - before[0]) * (second - first)
            )
        return controls

    def score(
        self, predicted: Population, rows: np.ndarray, controls: dict[str, Population], seed: int
    ) -> dict[str, Any]:
        """`rows` are the observed cells. Returns the figures of one entry of a metrics file."""
        settings, rng, streams = self._settings, np.random.default_rng(seed), _Streams(seed)
        observed = Population(self._observed.coordinates[rows])
        predicted, controls = predicted.living(), {name: one.living() for name, one in controls.items()}
        controls = {name: sample for name, sample in controls.items() if len(sample) >= 2}
        if min(len(predicted), len(observed)) < 2:
            raise GsbError(
                f"Distances need 2 cells a side, but there are {len(predicted)} predicted ones (with a "
                f"weight above 0) and {len(observed)} observed. Start from more cells, or raise `samples=`."
            )
        epsilon = settings.epsilon or default_epsilon(observed.cells)
        headline = predicted.draw(settings.max_cells, rng), observed.draw(settings.max_cells, rng)
        # Sampling noise needs two samples of the observed cells, so the controls use at most half of them.
        size = max(
            2, min(settings.max_cells, len(observed) // 2, len(predicted), *map(len, controls.values()))
        )
        pairs = [("headline", *headline)]
        for _ in range(min(_MOST_REPEATS, max(1, _CELLS_OVER_REPEATS // size))):
            order = streams["observed"].permutation(len(observed))
            truth, others = observed.take(order[:size]), order[size : 2 * size]
            pairs += [(name, sample.draw(size, streams[name]), truth) for name, sample in controls.items()]
            pairs += [("sampling_noise", observed.take(others), truth)] if len(others) == size else []
            pairs += [("prediction", predicted.draw(size, rng), truth)]
            if size == settings.max_cells:
                pairs = [pair for pair in pairs if pair[0] != "headline"]
        found = self._compare(pairs, epsilon)
        figures = {name: _mean_figures(repeats) | {"n_cells": size} for name, repeats in found.items()}
        for name, control in controls.items():
            sizes = len(predicted), len(control), len(observed)
            figures[name] |= _lead_errors(found["prediction"], found[name], sizes)
        same_size = figures.pop("prediction")
        main = figures.pop("headline", same_size)
        return {name: main[name] for name in MEASURES} | {
            "epsilon": epsilon,
            "n_predicted": len(headline[0]),
            "n_observed": len(headline[1]),
            "labels": self._composition(predicted, controls, rows, seed),
            "at_control_size": same_size,
            "controls": figures,
        }

    def _compare(
        self, pairs: list[tuple[str, Population, Population]], epsilon: float
    ) -> dict[str, list[Distances]]:
        threads = min(thread_count(self._runtime.threads), _MOST_THREADS)

        def measured(pair: tuple[str, Population, Population]) -> Distances:
            _, first, second = pair
            return solved_once(
                lambda: ("distances", fingerprint([first.cells, first.weights, second.cells]), epsilon),
                lambda: measure(first, second, epsilon),
            )

        results = in_threads(measured, pairs, threads)
        found: dict[str, list[Distances]] = {}
        for (name, _, _), result in zip(pairs, results, strict=True):
            found.setdefault(name, []).append(result)
        return found

    def _composition(
        self,
        predicted: Population,
        controls: dict[str, Population],
        rows: np.ndarray,
        seed: int,
    ) -> dict[str, Any] | None:
        """The labels' shares by k-NN, which is the test of Bunne et al. (2023)."""
        labels, classifier = self._observed.labels, self._classifier
        if classifier is None or labels is None or not (labels.codes[rows] >= 0).any():
            return None
        codes, names = labels.codes[rows], list(labels.categories)
        found = np.bincount(codes[codes >= 0], minlength=len(names)) / (codes >= 0).sum()

        def shares(sample: Population) -> np.ndarray:
            sample = sample.draw(_CELLS_CLASSIFIED, np.random.default_rng(seed))
            voted = solved_once(
                lambda: ("labels", self._observed.mark, self._runtime.seed, fingerprint([sample.cells])),
                lambda: classifier.codes(sample.cells),
            )
            return np.bincount(voted, sample.shares, len(names))

        def distance(own: np.ndarray) -> float:
            return float(np.abs(own - found).sum() / 2)

        expected, *others = in_threads(shares, [predicted, *controls.values()], self._runtime.threads)
        return {
            "predicted": dict(zip(names, expected.tolist(), strict=True)),
            "observed": dict(zip(names, found.tolist(), strict=True)),
            "total_variation": distance(expected),
            "controls": dict(zip(controls, map(distance, others), strict=True)),
            "classifier_accuracy": self._accuracy,
            "k": NEIGHBOURS,
        }


def _mean_figures(repeats: list[Distances]) -> dict[str, Any]:
    return {key: float(np.mean([one.figures[key] for one in repeats])) for key in MEASURES}


def _lead_errors(ours: list[Distances], theirs: list[Distances], sizes: tuple[int, ...]) -> dict[str, float]:
    """Standard errors of the prediction's lead over a control. Each repeat has both on one observed sample.

    `sizes` are of the populations that the repeats were drawn from: predicted, control and observed.
    """
    errors = {}
    for key in JUDGED:
        gaps = np.array(
            [a.second_parts[key] - b.second_parts[key] for a, b in zip(ours, theirs, strict=True)]
        )
        repeats, size = gaps.shape
        variances = [np.mean([one.first_variance[key] for one in side]) for side in (ours, theirs)]
        variances.append(gaps.var(axis=1).mean() / size)
        # Repeats average out the choice among the cells that there are, but not the chance that gave those.
        lasting = size / np.array(sizes)
        errors[f"{key}_lead_error"] = float(np.dot(variances, lasting + (1 - lasting) / repeats) ** 0.5)
    return errors
