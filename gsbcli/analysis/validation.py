"""Leave out each inner time in turn, over seeds and noise levels."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import anndata as ad
import numpy as np

from gsbcli import console
from gsbcli.analysis import clones
from gsbcli.analysis.distances import MEASURES, Sample
from gsbcli.analysis.scoring import Scorer
from gsbcli.analysis.verdicts import show_times, verdict
from gsbcli.config.loading import load_config
from gsbcli.config.schema import Config
from gsbcli.errors import GsbError, UsageError, listing
from gsbcli.io import keys
from gsbcli.io.cells import check_snapshots, course_of
from gsbcli.io.course import TimeCourse
from gsbcli.io.record import make_record
from gsbcli.model.journey import Journey
from gsbcli.model.mean_path import fit_bends
from gsbcli.model.neighbours import subsample
from gsbcli.preprocessing.growth import given_growth
from gsbcli.training.fitting import SECTIONS, check_settings, fit_course

_MOST_PATHS = 20_000


def validate_cells(adata: ad.AnnData, config: Config) -> dict[str, Any]:
    check_settings(config)
    if config.fit.from_noise:
        raise UsageError(
            "Validation leaves out times of a time course, so it does not apply to fit.from_noise."
        )
    settings, (course, kept) = config.validation, course_of(adata, config.data)
    course = given_growth(course, kept, adata, config)
    check_snapshots(course)
    times = _inner_times(course, config)
    sisters = (
        clones.find_sisters(course, clones.clone_matrix(adata, settings.clone_key)[kept])
        if settings.clone_key
        else None
    )

    scorer = Scorer(course, config)
    by_noise: dict[float | None, list[dict[str, Any]]] = {}
    runs = _variants(config, settings.noises or (None,))
    with console.progress("Validating", len(runs) * len(times)) as show:
        for number, (noise, seeded) in enumerate(runs.items()):
            by_noise[noise] = []
            for time in times:
                by_noise[noise].append(
                    combine_seeds([_left_out(course, time, scorer, one) for one in seeded])
                )
                show(number * len(times) + len(by_noise[noise]))
    result = summarise(by_noise, config.noise)
    if sisters:
        levels = _variants(config, settings.noises or clones.NOISES)
        result["clones"] = clones.score_clones(course, sisters, levels, config.seed)
        result["recommended_noise"] = result["clones"]["recommended_noise"]
        clones.show_clones(result["clones"])
    return result | {keys.RECORD: make_record("validation", config, [*SECTIONS, "evaluate", "validation"])}


def _inner_times(course: TimeCourse, config: Config) -> list[float]:
    inner = course.snapshot_times[1:-1]
    asked = sorted({course.snapshot(time, "--times") for time in config.validation.times})
    if outer := [time for time in asked if time not in inner]:
        raise UsageError(
            f"--times {listing(outer)} cannot be left out: only inner times can ({listing(inner)})."
        )
    if not inner and not config.validation.clone_key:
        raise GsbError(
            "With only two time points, none can be left out. Validation then needs clones (--clone-key)."
        )
    return asked or inner


def _variants(config: Config, noises: tuple[float | None, ...]) -> dict[Any, list[Config]]:
    """A config for each noise and seed. None is the config's own noise, or its reference's parameters."""
    seeds = [(config.seed + number) % 2**32 for number in range(config.validation.seeds)]
    whole: dict[str, Any] = {"fit.hold_out": [], "fit.times": []}
    own = None if config.reference.fixes_noise() else config.noise
    return {
        noise or own: [load_config(config, whole | {"noise": noise, "seed": seed}) for seed in seeds]
        for noise in noises
    }


def _left_out(course: TimeCourse, time: float, scorer: Scorer, config: Config) -> dict[str, Any]:
    """Intervals are trained apart from each other, so only the one that spans `time` is needed."""
    times = course.snapshot_times
    around = [times[times.index(time) - 1], times[times.index(time) + 1]]
    with console.quietly():
        model = fit_course(course.take(np.isin(course.times, around)), config)
    if config.fit.curved:
        model = replace(model, bends=fit_bends(course.without((time,)))[[times.index(around[0])]])
    rng, rows = np.random.default_rng(config.seed), model.course.rows_at(around[0])
    cells = model.course.take(rows[subsample(len(rows), _MOST_PATHS, rng)])

    def moved(gaussian: bool) -> Sample:
        journey = Journey(model, around[0], [time], config, gaussian=gaussian)
        (arrival,) = journey.take(cells.coordinates, rng, cells.growth)
        return Sample(arrival.cells, arrival.weights)

    predicted, gaussian = moved(gaussian=False), moved(gaussian=True)
    controls = scorer.neighbours(time, around) | {"gaussian_bridge": gaussian}
    figures = scorer.score(predicted, course.rows_at(time), controls, config.seed)
    return (
        {"time": time, "seen_in_training": False}
        | figures
        | {"seed": config.seed, "trainer": config.fit.trainer}
    )


def combine_seeds(entries: list[dict[str, Any]]) -> dict[str, Any]:
    """One time's entries as their mean, with the spread between seeds and a verdict."""
    entry = _mean(
        [{key: value for key, value in one.items() if key not in ("seed", "verdict")} for one in entries]
    )
    freedom = min(1, len(entries) - 1)
    entry["spread"] = {key: float(np.std([one[key] for one in entries], ddof=freedom)) for key in MEASURES}
    entry["seeds"] = [{key: one[key] for key in ("seed", *MEASURES)} for one in entries]
    return dict(entry, verdict=verdict(entry, entry["trainer"] != "none"))


def _mean(values: list[Any]) -> Any:
    if isinstance(values[0], dict):
        return {key: _mean([value[key] for value in values]) for key in values[0]}
    return values[0] if len(set(values)) == 1 else float(np.mean(values))


def summarise(by_noise: Mapping[Any, list[dict[str, Any]]], usual: float) -> dict[str, Any]:
    """`times` is for the `usual` noise if that was tried, and otherwise for the first."""
    noise = usual if usual in by_noise else next(iter(by_noise))
    show_times(by_noise[noise])
    levels = [
        {"noise": level}
        | {key: float(np.mean([entry[key] for entry in entries])) for key in ("w1", "energy")}
        | {"times": entries}
        for level, entries in by_noise.items()
        if entries
    ]
    if len(levels) > 1:
        rows = [(level["noise"], level["w1"], level["energy"]) for level in levels]
        console.table(
            "\nMean over the left-out times (snapshots say little about the noise):",
            ("noise", "W1", "energy"),
            rows,
        )
    return {"noise": noise, "times": by_noise[noise], "noises": levels if len(by_noise) > 1 else []}
