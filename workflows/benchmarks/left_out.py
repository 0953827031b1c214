"""Leave out each inner time of real data, and move the cells of the time before to it.

Every method is fitted straight between the two neighbouring snapshots. gsb's two curves do not depend on
what was fitted, so each method is scored without them, with the mean curve, and with the detours as well.
"""

import numpy as np
import pandas as pd

import gsbcli
from gsbcli.model.curves import DetourField, shift
from gsbcli.model.storage import model_from_adata
from workflows.benchmarks import peers
from workflows.benchmarks.datasets import DATASETS, OTHER_DATASETS
from workflows.benchmarks.processes import side_by_side
from workflows.tables import QUIET, SEEDS, measure, publish

PEERS = {"otcfm": "OT-CFM", "sf2m": "[SF]²M", "moscot": "moscot"}
CURVES = ("straight", "mean curve", "both curves")
_MEASURES = ["w1", "energy"]


def _curved(adata, data, time, seed):
    """A function from straight predictions at `time` to those with each of CURVES."""
    config = QUIET | {"fit": {"mean_path": "curved", "cell_paths": "curved"}}
    model = model_from_adata(
        gsbcli.fit(adata, **data.arguments, trainer="none", hold_out=time, seed=seed, config=config)
    )
    number = next(number for number, interval in enumerate(model.intervals) if time < interval.end)
    t, detours = model.intervals[number].local(time), DetourField(model.detours[number])
    bend = shift(model.bends[number], t)
    return lambda cells: (cells, cells + bend, detours.curved(cells, t) + bend)


def _by_gsb(adata, data, before, time, after, seed, trainer):
    """Without labels, which the peers do not get either."""
    config = QUIET | {"fit": {"mean_path": "straight", "cell_paths": "straight"}}
    model = gsbcli.fit(
        adata,
        **data.arguments,
        label_key="",
        trainer=trainer,
        times=(before, after),
        seed=seed,
        config=config,
    )
    return gsbcli.predict(model, to=time, seed=seed, config=QUIET).obsm[data.rep]


def _by_peers(source, target, share):
    """For each seed, the predictions of each (peer, setting)."""
    variants = [(method, setting) for method in ("otcfm", "sf2m") for setting in peers.SETTINGS[method]]
    found = {}
    for seed in SEEDS:
        moves = peers.fit_torchcfm(variants, source, target, seed)
        found[seed] = {
            (PEERS[name], setting): move(source, share)
            for (name, setting), move in zip(variants, moves, strict=True)
        }
    for epsilon in peers.SETTINGS["moscot"]:
        for seed, partners in zip(SEEDS, peers.moscot_partners(source, target, epsilon, SEEDS), strict=True):
            found[seed]["moscot", epsilon] = source + share * (partners - source)
    return found


def _score_time(name, before, time, after):
    data = (DATASETS | OTHER_DATASETS)[name]
    adata, records = data.read(), []
    cells, times = data.arrays(adata)
    source, target, share = cells[times == before], cells[times == after], (time - before) / (after - before)
    by_peers = _by_peers(source, target, share) if name in DATASETS else {}
    for seed in SEEDS:
        found = {("gsb", 0): _by_gsb(adata, data, before, time, after, seed, "matching")}
        if by_peers:
            partners = target[np.random.default_rng(seed).integers(len(target), size=len(source))]
            found |= by_peers[seed] | {
                ("Gaussian bridge", 0): _by_gsb(adata, data, before, time, after, seed, "none"),
                ("random coupling", 0): source + share * (partners - source),
            }
        curved = _curved(adata, data, time, seed)
        scored = {
            (*key, curves): one
            for key in found
            for curves, one in zip(CURVES, curved(found[key]), strict=True)
        }
        scored |= {("previous snapshot", 0, "straight"): source, ("next snapshot", 0, "straight"): target}
        for (method, setting, curves), predicted in scored.items():
            key = {"data": name, "method": method, "setting": setting, "curves": curves}
            records.append(key | measure(predicted, cells[times == time], seed))
    return records


def _means(datasets):
    """By method and curves, at the one setting that does best over all data, as gsb has one default."""
    cases = []
    for name, data in datasets.items():
        times = np.unique(data.arrays(data.read())[1]).tolist()
        cases += [(name, *around) for around in zip(times, times[1:], times[2:], strict=False)]
    records = pd.DataFrame([record for own in side_by_side(_score_time, cases) for record in own])
    means = records.groupby(["method", "curves", "setting", "data"], sort=False)[_MEASURES].mean()
    overall = np.log(means).mean(axis=1).groupby(["method", "curves", "setting"], sort=False).mean()
    best = list(overall.groupby(["method", "curves"], sort=False).idxmin())
    return {
        (method, curves): (setting, means.loc[method, curves, setting]) for method, curves, setting in best
    }


def _figures(table, names, form="{:.4g} / {:.4g}"):
    return [form.format(*table.loc[name]) for name in names]


def against_peers():
    means, rows = _means(DATASETS), []
    for (method, curves), (setting, table) in means.items():
        rows.append([f"{method} ({setting:g})" if setting else method, curves, *_figures(table, DATASETS)])
    publish("benchmarks.md", "left-out", ["W1 / energy", "paths", *DATASETS], rows)
    rows = []
    for ours, theirs in ((CURVES[0],) * 2, (CURVES[1],) * 2, (CURVES[2], CURVES[1]), (CURVES[2],) * 2):
        best = pd.concat([means[peer, theirs][1] for peer in PEERS.values()]).groupby("data").min()
        gaps = means["gsb", ours][1] / best - 1
        gaps.loc["mean"] = gaps.mean()
        rows.append([ours, theirs, *_figures(gaps, [*DATASETS, "mean"], "{:+.1%} / {:+.1%}")])
    publish("benchmarks.md", "leads", ["gsb's paths", "the best peer's", *DATASETS, "mean"], rows)


def on_other_data():
    means = _means(OTHER_DATASETS)
    rows = [[curves, *_figures(means["gsb", curves][1], OTHER_DATASETS)] for curves in CURVES]
    publish("benchmarks.md", "curves", ["W1 / energy", *OTHER_DATASETS], rows)
