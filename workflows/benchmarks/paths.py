"""Whether paths tell the story of the fates, and whether predicted counts look like measured ones."""

from itertools import pairwise

import anndata as ad
import numpy as np
import pandas as pd
from scipy import stats

import gsbcli
from workflows.benchmarks import lineages
from workflows.benchmarks.processes import side_by_side
from workflows.tables import QUIET, measure, publish, real_data

_SAMPLES = 10


def _story(read, trainer):
    course = read()
    obs, times = course.obs, sorted(course.obs["gsb_time"].unique())
    model = gsbcli.fit(course.cells, label_key="cell_type", use_rep=course.rep, trainer=trainer, config=QUIET)
    ends, gaps = [], []
    for start, after in pairwise(times):
        paths = gsbcli.predict(model, start=start, to=[after, times[-1]], samples=_SAMPLES, config=QUIET).obs
        last, following = (paths[paths["gsb_time"] == time] for time in (times[-1], after))
        ends.append(pd.crosstab(last["gsb_source"].astype(str), last["gsb_label"].astype(str)) / _SAMPLES)
        shares = following.groupby("gsb_label", observed=True)["gsb_weight"].sum()
        seen = obs.loc[obs["gsb_time"] == after, "cell_type"].value_counts(normalize=True)
        gaps.append((shares / shares.sum()).sub(seen, fill_value=0).abs().sum() / 2)
    ends = pd.concat(ends).fillna(0)
    labels = obs.loc[ends.index, "cell_type"].astype(object)
    apart = ends.sub(course.gsb(), fill_value=0).groupby(labels).mean().abs().sum(axis=1) / 2
    return course.possible(ends), labels.map(apart).mean(), np.mean(gaps)


def against_fates():
    courses = {"worm": lineages.worm, "liver": lineages.liver, "gastrulation": lineages.gastrulation}
    cases = [(read, trainer) for read in courses.values() for trainer in ("matching", "none")]
    found = np.reshape(side_by_side(_story, cases), (len(courses), 2, -1))
    rows = [[name, *map("{:.3f} / {:.3f}".format, *own)] for name, own in zip(courses, found, strict=True)]
    header = [
        "gsb / the Gaussian bridge",
        "possible ends",
        "distance from the fates",
        "from the next snapshot",
    ]
    publish("benchmarks.md", "paths", header, rows)


def _in_gene_space(cells):
    """At each inner time: the genes that differ if it was fitted, and energy distances if it was held out."""
    times, whole = sorted(cells.obs["gsb_time"].unique()), gsbcli.fit(cells, config=QUIET)
    genes, rows = cells.uns["gsb_projection"]["genes"], []

    def levels(adata):
        return adata[:, genes].to_df().to_numpy()

    for before, time in pairwise(times[:-1]):
        previous, observed = (levels(cells[cells.obs["gsb_time"] == one]) for one in (before, time))
        blind, differing, energies = gsbcli.fit(cells, hold_out=time, config=QUIET), [], []
        for how in ({"counts": True, "data": cells}, {"genes": True}):
            fitted, held_out = (
                _by_weight(gsbcli.predict(model, start=before, to=time, config=QUIET, **how))
                for model in (whole, blind)
            )
            p_values = np.nan_to_num(stats.mannwhitneyu(levels(fitted), observed).pvalue, nan=1)
            differing.append(np.mean(stats.false_discovery_control(p_values) < 0.05))
            energies.append(measure(levels(held_out), observed)["energy"])
        rows.append([*differing, *energies, measure(previous, observed)["energy"]])
    return np.mean(rows, axis=0)


def _by_weight(paths):
    """Paths that count alike, by systematic resampling."""
    cumulative = paths.obs["gsb_weight"].to_numpy().cumsum()
    rows = np.searchsorted(cumulative, (np.arange(paths.n_obs) + 0.5) / paths.n_obs * cumulative[-1])
    return ad.AnnData(paths.X[rows], var=paths.var)


def counts():
    klein = gsbcli.preprocess(ad.read_h5ad(real_data("klein.h5ad")), time_key="day", config=QUIET)
    found = side_by_side(_in_gene_space, [(klein,), (lineages.worm().cells,)])
    rows = [
        [name, *(f"{one:.1%}" for one in own[:2]), *(f"{one:.3f}" for one in own[2:])]
        for name, own in zip(("klein", "worm"), found, strict=True)
    ]
    header = [
        "",
        "genes that differ: `--counts`",
        "`--genes`",
        "energy: `--counts`",
        "`--genes`",
        "previous snapshot",
    ]
    publish("benchmarks.md", "counts", header, rows)
