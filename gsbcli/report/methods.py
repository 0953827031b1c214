"""A methods paragraph for a paper, written from what each file records of how it was made."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from gsbcli.analysis.evaluation.verdicts import Grade, Verdict
from gsbcli.config.fitting import GrowthSettings
from gsbcli.data import keys
from gsbcli.data.projection import Projection
from gsbcli.model.fitted import Model
from gsbcli.pl.style import short
from gsbcli.report.evidence import judged_times
from gsbcli.report.parts import PageSection, counted, joined, table
from gsbcli.report.results import Results

_REFERENCES = {
    "Benjamini and Hochberg 1995": "Benjamini Y, Hochberg Y (1995). Controlling the false discovery rate: a "
    "practical and powerful approach to multiple testing. J R Stat Soc B 57:289–300.",
    "Bunne et al. 2023": "Bunne C, Hsieh Y-P, Cuturi M, Krause A (2023). The Schrödinger bridge between "
    "Gaussian measures has a closed form. AISTATS.",
    "Cuturi 2013": "Cuturi M (2013). Sinkhorn distances: lightspeed computation of optimal transport. "
    "Advances in Neural Information Processing Systems 26:2292–2300.",
    "Korsunsky et al. 2019": "Korsunsky I, et al. (2019). Fast, sensitive and accurate integration of "
    "single-cell data with Harmony. Nat Methods 16:1289–1296.",
    "Schiebinger et al. 2019": "Schiebinger G, et al. (2019). Optimal-transport analysis of single-cell gene "
    "expression identifies developmental trajectories in reprogramming. Cell 176:928–943.",
    "Smyth 2004": "Smyth GK (2004). Linear models and empirical Bayes methods for assessing differential "
    "expression in microarray experiments. Stat Appl Genet Mol Biol 3:3.",
    "Székely and Rizzo 2013": "Székely GJ, Rizzo ML (2013). Energy statistics: a class of statistics based "
    "on distances. J Stat Plan Inference 143:1249–1272.",
}
_PROCESSES = {
    "bm": "Brownian",
    "ve": "variance-exploding",
    "vp": "variance-preserving",
    "subvp": "sub-variance-preserving",
    "ou": "Ornstein-Uhlenbeck",
    "bdt": "Black-Derman-Toy",
}
_TRAINERS = {
    "none": "with no further training",
    "matching": "and corrected by neural networks that were trained by bridge matching",
    "likelihood": "and refined by neural networks that were trained by that paper's likelihood method",
}
_THRESHOLDS = {
    "min_counts": "fewer than {:,g} counts",
    "max_counts": "more than {:,g} counts",
    "min_genes": "fewer than {:,g} genes",
    "max_mito_percent": "more than {:g}% mitochondrial counts",
}
_MOST_LISTED = 12


def methods_section(results: Results) -> PageSection:
    section = PageSection("methods", "Methods", "For a paper, from the settings that made these results.")
    section.warnings = [short(line, 300) for line in results.folder.passed_over[:_MOST_LISTED]]
    steps = _software, _preprocessing, _cells, _lineage, _fates, _drivers, _comparison, _model, _validation
    section.paragraph = " ".join(sentence for step in steps for sentence in step(results))
    section.references = [whole for cited, whole in _REFERENCES.items() if cited in section.paragraph]
    rows = [
        (one.path.name, kind, _version(one.record), joined(one.input_names, 4))
        for kind, one in results.folder.results.items()
    ]
    section.tables.append(table("The files of this report", ("file", "kind", "gsb", "made from"), rows))
    section.notes.append("`gsb info FILE` prints every setting of a file.")
    return section


def _version(record: Mapping[str, Any]) -> str:
    return str(record.get("versions", {}).get("gsb", ""))


def _software(results: Results) -> Iterator[str]:
    records = [one.record for one in results.folder.results.values() if "seed" in one.record]
    versions, seeds = (
        joined(dict.fromkeys(own)) for own in (map(_version, records), (one["seed"] for one in records))
    )
    yield "The time course was analysed with gsb" + f" {versions} (random seed {seeds})" * bool(records) + "."


def _preprocessing(results: Results) -> Iterator[str]:
    found = results.folder.results.get("cells")
    if not (found and results.cells and (summary := results.cells.adata.uns.get(keys.PREPROCESSING))):
        return
    cells, asked = results.cells.adata, found.record["settings"].get("preprocess")
    if not asked or not cells.n_vars:
        return
    qc, content = summary["qc"], summary.get("content")
    yield f"Of {qc['cells'].sum():,} cells, {qc['kept'].sum():,} passed quality control{_rules(asked, qc)}."
    projection = Projection.from_uns(cells.uns.get(keys.PROJECTION))
    if content in ("counts", "normalised"):
        total = f"{projection.target_sum:,.0f}" if projection and projection.target_sum else "one value"
        total += " (the median)" * (asked["target_sum"] is None)
        yield (
            f"Genes seen in fewer than {asked['min_cells']} cells were removed, each cell was scaled to a "
            f"total of {total}, and values were transformed by log(1 + x)."
        )
    elif content == "intensities" and projection and projection.cofactor:
        yield f"Intensities were transformed by arcsinh with a cofactor of {projection.cofactor:g}."
    else:
        yield "The expression values were used as they were supplied."
    if projection and projection.loadings is not None:
        text = f"Principal components were computed from {len(projection.genes):,} variable genes"
        text += ", leaving out a list of genes" * bool(asked.get("exclude_genes"))
        if covariates := asked.get("regress_out"):
            text += f", after regressing out {joined(covariates)} within each time"
        yield text + "."
    if batches := asked.get("batch_key"):
        yield (
            f"Batches ({short(batches)}) were corrected by Harmony (Korsunsky et al. 2019) among cells of "
            "the same time and condition."
        )


def _rules(asked: Mapping[str, Any], qc: Any) -> str:
    """Adaptive rules are named only where some time had a threshold by them."""
    fixed = [text.format(asked[key]) for key, text in _THRESHOLDS.items() if asked[key] is not None]
    measures = {
        "min_counts": "low counts",
        "min_genes": "few genes",
        "max_mito_percent": "a high mitochondrial share",
    }
    adaptive = [text for key, text in measures.items() if asked[key] is None and qc[key].notna().any()]
    rules = ["empty cells"] * bool(qc["empty"].any())
    rules += [f"cells with {' or '.join(fixed)}"] * bool(fixed)
    if adaptive:
        rules.append(
            f"each time's outliers for {joined(adaptive)} (at least {asked['qc_mads']:g} scaled median "
            "absolute deviations from its median)"
        )
    return f", which was set to remove {' and '.join(rules)}" if rules else ""


def _cells(results: Results) -> Iterator[str]:
    if not (data := results.data) or not (source := results.source):
        return
    course, details = next(iter(data.arms.values())), source.details
    times = sorted({time for one in data.arms.values() for time in one.snapshot_times})
    space = counted(course.n_dims, "principal component" if course.rep == keys.PCA else "dimension")
    space += f" of {short(course.rep)}" * (course.rep != keys.PCA)
    when = (
        f"times {joined(times)}"
        if len(times) <= _MOST_LISTED
        else f"{len(times)} times from {times[0]:g} to {times[-1]:g}"
    )
    if data.is_observed:
        yield f"The analysis used {space}, at {when}."
    if details.label_key == keys.CELL_STATE:
        yield "Cells were grouped into states by k-means, and each state was named by its marker genes."
    if conditions := results.folder.conditions:
        start = ", from a shared first snapshot" * details.shared_start
        names = joined(conditions, _MOST_LISTED)
        yield f"The conditions {names} shared this embedding and were analysed separately{start}."
    if recorded := results.folder.results.get("model", results.folder.results.get("fates")):
        yield from _growth(GrowthSettings.model_validate(recorded.record["settings"].get("growth", {})))


def _growth(growth: GrowthSettings) -> Iterator[str]:
    if growth.key:
        yield f"Cells were weighted by given growth rates ({short(growth.key)})."
    elif growth.gene_sets:
        yield "Growth rates were derived from proliferation and apoptosis scores (Schiebinger et al. 2019)."
    elif growth.estimate:
        yield "Growth rates were estimated by unbalanced optimal transport."


def _lineage(results: Results) -> Iterator[str]:
    if not (graph := results.lineage):
        return
    size = f"{counted(len(graph['edges']), 'edge')} between {counted(len(graph['n_cells']), 'cell label')}"
    if results.is_lineage_given:
        yield f"A lineage graph of {size} was supplied by the analyst."
    else:
        yield (
            f"A lineage graph of {size} was inferred from the labels' shared neighbours, distances and "
            "order in time, and each edge's support was estimated by resampling the cells."
        )


def _fates(results: Results) -> Iterator[str]:
    if not results.fates:
        return
    every = [one.details for one in results.fates.values()]
    details = every[0]
    what = f"The probability of each {details.word} at time {joined(dict.fromkeys(one.end for one in every))}"
    noise = f"noise {joined(dict.fromkeys(f'{one.noise:.3g}' for one in every))}"
    if details.method == "paths":
        yield f"{what} was estimated from {details.samples:,} simulated paths of each cell ({noise})."
        return
    shares = {
        "lineage": "Cells changed label along the graph, and other changes in the labels' proportions were "
        "attributed to growth, influx or sampling.",
        "trusted": "The couplings were made to match the labels' observed proportions.",
        "loose": "The labels' observed proportions were matched only loosely, to allow for uneven sampling.",
    }
    yield (
        f"{what} was computed by chaining entropic optimal transport couplings between consecutive snapshots "
        f"(Cuturi 2013; Schiebinger et al. 2019; {noise})."
    )
    if len(rules := {one.proportions for one in every}) == 1 and (rule := rules.pop()) in shares:
        yield shares[str(rule)]
    if terminal := results.fates_settings.get("terminal"):
        yield f"The labels {joined(terminal, _MOST_LISTED)} were taken as terminal."
    if details.clones:
        yield (
            f"Clone barcodes ({counted(details.clones.n_clones, 'clone')}) informed the fates, with a weight "
            "that was chosen by cross-validation over the clones."
        )


def _drivers(results: Results) -> Iterator[str]:
    if results.drivers is not None:
        yield (
            "Genes were ranked by the association of their expression with each fate's probability within "
            "time points, and p-values were adjusted within each fate (Benjamini and Hochberg 1995)."
        )


def _comparison(results: Results) -> Iterator[str]:
    tables = results.comparisons
    measures = {
        "shares": "in the shares of fates",
        "distances": "by energy distance (Székely and Rizzo 2013)",
        "genes": "in mean expression",
    }
    if not (compared := [text for part, text in measures.items() if part in tables]):
        return
    first = next(iter(tables.values()))
    sources = {"replicates": "the replicates", "cells": "resampling the cells"}
    used = [text for name, text in sources.items() if name in set(first.get("interval_from", ()))]
    yield (
        f"Conditions were compared with {short(first['baseline'].iloc[0])} {joined(compared)}"
        + f", with 95% intervals from {' or '.join(used)}" * bool(used)
        + "."
    )
    if (genes := tables.get("genes_by_label")) is not None and (genes["evidence_from"] == "replicates").any():
        yield (
            "Within each label, genes were tested on the replicates' pseudobulks, with moderated variances "
            "(Smyth 2004)."
        )


def _model(results: Results) -> Iterator[str]:
    if not (model := next(iter(results.models.values()), None)):
        return
    fit, reference = model.settings.fit, model.settings.reference
    given = [f"{name} {value!s}" for name, value in reference.parameters().items() if np.isscalar(value)]
    given += [f"noise {model.settings.noise:g}"] * (not reference.fixes_noise())
    process = f"{_PROCESSES[reference.name]} reference, {', '.join(given)}"
    if fit.trainer == "score":
        yield f"A score-based generative model was fitted to the cells ({process})."
        return
    start = "the closed-form Gaussian bridge" if fit.gaussian_prior else "the reference alone"
    yield (
        f"Paths between consecutive snapshots were modelled as Schrödinger bridges ({process}), starting "
        f"from {start} (Bunne et al. 2023) {_TRAINERS[fit.trainer]}{_bends(model)}."
    )
    if results.held_out:
        yield f"Time {joined(results.held_out, _MOST_LISTED)} was left out of the fit."


def _bends(model: Model) -> str:
    ways = ["the curve of the population's mean"] * bool(np.any(model.bends))
    ways += ["the observed cells"] * bool(len(model.detours))
    return f"; paths were bent toward {' and '.join(ways)}" if ways else ""


def _validation(results: Results) -> Iterator[str]:
    tested = [one for one in judged_times(results.folder) if Verdict.of(one).grade != Grade.NOT_TESTED]
    if tested:
        wins = sum(Verdict.of(one).grade == Grade.BETTER for one in tested)
        yield (
            f"When snapshots were left out and predicted, {wins} of {len(tested)} predictions were clearly "
            "closer to the hidden cells than both neighbouring snapshots, by the 1-Wasserstein and energy "
            "distances (Székely and Rizzo 2013)."
        )
