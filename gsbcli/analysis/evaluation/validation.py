"""Leave out each inner time in turn, over seeds and noise levels."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from gsbcli.analysis.evaluation.distances import MEASURES, Population
from gsbcli.analysis.evaluation.scoring import Scorer
from gsbcli.analysis.evaluation.verdicts import judge
from gsbcli.config.analyses import EvaluateSettings, FatesSettings, ValidateSettings
from gsbcli.config.fitting import ModelSettings
from gsbcli.config.section import Runtime
from gsbcli.data import keys
from gsbcli.data.course import TimeCourse
from gsbcli.data.lineage import Lineage
from gsbcli.devices import find_device
from gsbcli.errors import GsbError, UsageError, listing
from gsbcli.log import silenced
from gsbcli.model.sampling.paths import PathSampler
from gsbcli.neighbours import subsample
from gsbcli.parallel import in_threads, thread_count, workers_for
from gsbcli.progress import track
from gsbcli.training.fitting import fit_course, fit_curves

_MOST_PATHS = 5000
_VALUES_OVER_THREADS = 2**27


def validate_times(
    course: TimeCourse,
    settings: ValidateSettings,
    fitting: ModelSettings,
    scoring: EvaluateSettings,
    runtime: Runtime,
    fates: FatesSettings,
    graphs: Mapping[float, Lineage | None],
) -> dict[str, Any]:
    """The `noise`, `times` and `noises` of a validation file. `graphs` were each found without their time."""
    times, scorer = inner_times(course, settings), Scorer(course, scoring, runtime)
    # None stands for a noise that the reference's own parameters set.
    levels: dict[float | None, ModelSettings] = {noise: fitting.at_noise(noise) for noise in settings.noises}
    levels = levels or {None if fitting.reference.fixes_noise() else fitting.noise: fitting}
    runs = list(product(levels, times, runtime.seeded(settings.seeds)))

    def score(run: tuple[float | None, float, Runtime]) -> dict[str, Any]:
        noise, time, own = run
        guided = replace(course, lineage=graphs[time])
        return _left_out(guided, time, scorer, levels[noise].with_all_times(), fates, own)

    # A run fits one interval, which keeps one thread busy. A single run has the threads for its distances.
    threads = _threads(len(runs), course, fitting, scoring, runtime)
    results = in_threads(score, runs, threads) if threads > 1 else map(score, runs)
    entries: dict[tuple[float | None, float], list[dict[str, Any]]] = defaultdict(list)
    with track("Validating", len(runs)) as show:
        for done, ((noise, time, _), entry) in enumerate(zip(runs, results, strict=True), 1):
            entries[noise, time].append(entry)
            show(done)
    by_noise = {noise: [combine_seeds(entries[noise, time]) for time in times] for noise in levels}
    return summarise(by_noise, fitting.noise)


def _threads(
    n_runs: int, course: TimeCourse, fitting: ModelSettings, scoring: EvaluateSettings, runtime: Runtime
) -> int:
    """One off the CPU. Otherwise as many as there is room for, each with its copy of the cells."""
    if fitting.fit.trainer != "none" and find_device(runtime.device).type != "cpu":
        return 1
    values = course.coordinates.size + 6 * min(scoring.max_cells, len(course.times)) ** 2
    return min(workers_for(n_runs, thread_count(runtime.threads)), max(1, _VALUES_OVER_THREADS // values))


def inner_times(course: TimeCourse, settings: ValidateSettings) -> list[float]:
    inner = course.snapshot_times[1:-1]
    asked = sorted({course.snapshot(time, "times") for time in settings.times})
    if outer := [time for time in asked if time not in inner]:
        raise UsageError(
            f"`times={listing(outer)}` cannot be left out: only inner times can ({listing(inner)})."
        )
    if not inner and not settings.clone_key:
        raise GsbError(
            "With only two time points, none can be left out. Validation then needs clones (`clone_key=`)."
        )
    return asked or inner


def _left_out(
    course: TimeCourse,
    time: float,
    scorer: Scorer,
    settings: ModelSettings,
    fates: FatesSettings,
    runtime: Runtime,
) -> dict[str, Any]:
    """Intervals are trained apart from each other, so only the one that spans `time` is needed."""
    times = course.snapshot_times
    around = [times[times.index(time) - 1], times[times.index(time) + 1]]
    straight = settings.fit.model_copy(update={"mean_path": "straight", "cell_paths": "straight"})
    with silenced():
        model = fit_course(
            course.take(np.isin(course.times, around)),
            settings.model_copy(update={"fit": straight}),
            runtime,
            fates=fates,
        )
    bends, detours = fit_curves(course.without((time,)), [times.index(around[0])], settings.fit, runtime)
    model = replace(model, bends=bends, detours=detours)
    rng, rows = np.random.default_rng(runtime.seed), model.course.rows_at(around[0])
    cells = model.course.take(rows[subsample(len(rows), _MOST_PATHS, rng)])

    def moved(gaussian: bool) -> Population:
        sampler = PathSampler(model, around[0], [time], runtime, gaussian=gaussian)
        (state,) = sampler.sample_rows(cells, np.arange(len(cells.times)), rng)
        return Population(state.cells, state.weights)

    predicted, gaussian = moved(gaussian=False), moved(gaussian=True)
    controls = scorer.neighbours(time, around) | {"gaussian_bridge": gaussian}
    figures = scorer.score(predicted, course.rows_at(time), controls, runtime.seed)
    return (
        {"time": time, "seen_in_training": False}
        | figures
        | {"seed": runtime.seed, "trainer": settings.fit.trainer}
    )


def combine_seeds(entries: list[dict[str, Any]]) -> dict[str, Any]:
    """One time's entries as their mean, with the spread between seeds and a verdict."""
    entry = _mean(
        [{key: value for key, value in one.items() if key not in ("seed", "verdict")} for one in entries]
    )
    freedom = min(1, len(entries) - 1)
    entry["spread"] = {key: float(np.std([one[key] for one in entries], ddof=freedom)) for key in MEASURES}
    entry["seeds"] = [{key: one[key] for key in ("seed", *MEASURES)} for one in entries]
    return dict(entry, verdict=judge(entry, entry["trainer"] != "none").value)


def _mean(values: list[Any]) -> Any:
    if isinstance(values[0], dict):
        return {key: _mean([value[key] for value in values]) for key in values[0]}
    return values[0] if len(set(values)) == 1 else float(np.mean(values))


def summarise(by_noise: Mapping[Any, list[dict[str, Any]]], usual: float | None) -> dict[str, Any]:
    """`times` is for the `usual` noise if that was tried, and otherwise for the first."""
    noise = usual if usual in by_noise else next(iter(by_noise))
    levels = [
        {"noise": level}
        | {key: float(np.mean([entry[key] for entry in entries])) for key in ("w1", "energy")}
        | {"times": entries}
        for level, entries in by_noise.items()
        if entries
    ]
    return {"noise": noise, "times": by_noise[noise], "noises": levels if len(by_noise) > 1 else []}


def merge_pieces(pieces: list[dict[str, Any]], usual_noise: float | None) -> dict[str, Any]:
    """A piece with clones gives only those."""
    with_clones = [piece for piece in pieces if "clones" in piece]
    held_out = [piece for piece in pieces if "clones" not in piece]
    if not held_out:
        return with_clones[0]

    runs: dict[Any, dict[float, list[dict[str, Any]]]] = defaultdict(lambda: defaultdict(list))
    for piece in held_out:
        for entry in piece["times"]:
            seeds = entry.pop("seeds")
            if len(seeds) > 1 or piece["noises"]:
                raise GsbError("A piece holds several seeds or noise levels. Make each with one of both.")
            del entry["spread"]
            runs[piece["noise"]][entry["time"]].append(entry | {"seed": seeds[0]["seed"]})
    by_noise = {noise: [combine_seeds(times[t]) for t in sorted(times)] for noise, times in runs.items()}
    merged = summarise(by_noise, usual_noise)

    # The record becomes that of the one command that does all of this.
    record = held_out[0][keys.RECORD]
    asked = record["settings"]["validate"]
    asked["times"] = [entry["time"] for entry in merged["times"]]
    asked["seeds"] = len(merged["times"][0]["seeds"])
    asked["noises"] = list(by_noise) if asked["noises"] else []
    for piece in with_clones:
        merged |= {key: piece[key] for key in ("clones", "recommended_noise")}
        asked["clone_key"] = piece[keys.RECORD]["settings"]["validate"]["clone_key"]
    return merged | {keys.RECORD: record}
