"""Every argument of every public function changes the result, or is refused or warned of by name."""

import inspect
import warnings
from collections.abc import Mapping

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import yaml

import gsbcli
from gsbcli.answers import solving_once
from gsbcli.io.artifacts.checksums import digest

# These say where and how work is done, or where it is kept. Each has tests of its own.
OF_THE_PROCESS = {"threads", "device", "progress", "config", "seed", "output", "checkpoint", "resume", "copy"}
OF_THE_PROCESS |= {"stream", "scheduler"}
OF_FILES = {"load", "save", "info", "settings", "input_files", "write_report", "merge_validations"}
QUICK = {
    "fit": {"trainer": "none"},
    "validate": {"seeds": 1, "times": [1]},
    "annotate": {"embedding": "diffmap", "n_clusters": 3},
    "perturb": {"set": {"gene0": 2}},
}
# A value that is not the default, for each argument. A new argument needs one here.
VALUES = {
    "time_key": "hour",
    "time_map": {"2": 3},
    "drop_times": 2,
    "label_key": "side",
    "condition_key": "side",
    "replicate_key": "dish",
    "condition": "treated",
    "shared_start": True,
    "use_rep": "X_other",
    "n_dims": 2,
    "layer": "doubled",
    "assay": "ADT",
    "content": "logged",
    "gene_key": "symbol",
    "genome": "mm10",
    "genes_in": "rows",
    "encoding": "cp1252",
    "decimal": "comma",
    "cell_key": "barcode",
    "noise": 0.5,
    "reference": "ou",
    "trainer": "matching",
    "gaussian_prior": False,
    "hold_out": 1,
    "shrinkage": "ledoit-wolf",
    "growth_key": "rate",
    "proliferation_set": "cycle",
    "apoptosis_set": "death",
    "time_unit": "hours",
    "estimate_growth": True,
    "start_labels": "B",
    "start_cells": ["cell0", "cell1", "cell2"],
    "method": "paths",
    "fate_noise": 2,
    "proportions": "loose",
    "terminal": "B",
    "find_states": True,
    "lineage": [("B", "A")],
    "clone_key": "clone",
    "epsilon": 3,
    "start": 1,
    "to": 1,
    "samples": 3,
    "sensitivity": True,
    "key_added": "mine",
    "genes": True,
    "counts": True,
    "deterministic": True,
    "from_noise": True,
    "max_cells": 10,
    "seeds": 2,
    "noises": [0.3, 1],
    "baseline": "treated",
    "trend_genes": 2,
    "fate": "A",
    "versus": "B",
    "at": 1,
    "by": "all",
    ("trends", "genes"): "gene1",
    "z_scores": {"gene1": -2},
    "embedding": "phate",
    "n_clusters": 4,
    "qc": "fixed",
    "min_counts": 150,
    "max_counts": 160,
    "min_genes": 20,
    "max_mito_percent": 6,
    "mito_prefixes": "gene1",
    "min_cells": 149,
    "target_sum": 50,
    "n_top_genes": 5,
    "cofactor": 5,
    "regress_out": "rate",
    "exclude_genes": ["gene1"],
    "n_components": 2,
    ("fit", "times"): [0, 1],
    ("validate", "times"): [0],
    ("read", "times"): [5],
    ("preprocess", "times"): [5],
    ("compare", "to"): 1,
    # Files and columns that are absent, since being refused by name shows that they are looked at.
    **dict.fromkeys(("metadata", "growth_genes", "lineage_map", "batch_key", "prior", "gene_list"), "absent"),
}
POOLED = {("lineage", "condition_key")}  # all arms share one graph; it serves `condition=`
SLOW = {"umap", "embedding"}  # their own tests show their effect


@pytest.fixture(scope="module")
def calls(tmp_path_factory):
    """For each function, the positional arguments of each kind of call that it has."""
    rng, n = np.random.default_rng(0), 150
    day, kind = np.arange(n) // 50, np.where(rng.random(n) < 0.3 + np.arange(n) / 400, "A", "B")
    means = np.exp(
        1.6 + rng.normal(0, 0.25, (2, 20))[(kind == "A") * 1] + np.outer(day, rng.normal(0, 0.2, 20))
    )
    means[7] /= 30  # a cell for quality control to remove
    columns = {"day": day, "hour": 24 * day, "kind": kind, "rate": rng.uniform(0.5, 2, n)}
    groups = {
        "side": ["left", "right"],
        "dish": list("xyz"),
        "arm": ["control", "treated"],
        "clone": list("abcdefgh"),
    }
    columns |= {name: rng.choice(values, n) for name, values in groups.items()}
    genes = pd.DataFrame({"symbol": [f"G{k}" for k in range(20)]}, [*(f"gene{k}" for k in range(19)), "MT-1"])
    counts = ad.AnnData(
        rng.poisson(means).astype("f4"), pd.DataFrame(columns, [f"cell{k}" for k in range(n)]), genes
    )
    counts.layers["doubled"], counts.obsm["X_other"] = 2 * counts.X, rng.normal(size=(n, 3))
    counts.write_h5ad(file := tmp_path_factory.mktemp("arguments") / "counts.h5ad")
    with warnings.catch_warnings(action="ignore"):
        cells = gsbcli.preprocess(counts, time_key="day", label_key="kind", n_components=3)
        model, arms = (gsbcli.fit(cells, condition_key=key, config=QUICK) for key in (None, "arm"))
        fates = gsbcli.fates(model, start="all")
        either = [(cells,), (model,)]
        return {
            "read": [(file,)],
            "preprocess": [(counts,)],
            "prior": [(gsbcli.moments(cells),)],
            "predict": [(model,)],
            "generate": [(gsbcli.fit(cells, from_noise=True, config=QUICK),)],
            "evaluate": [(gsbcli.predict(model, to=1), data) for data in (cells, model)],
            "export": [(model,)],
            "compare": [(arms,)],
            "drivers": [(fates, cells)],
            "commitment": [(fates,)],
            "trends": [(cells,)],
            "driver_trends": [(fates, cells, gsbcli.drivers(fates, cells))],
            **dict.fromkeys(["fit", "validate", "annotate"], either[:1]),
            **dict.fromkeys(["moments", "lineage", "fates", "transitions", "perturb", "trace"], either),
        }


def contents(result):
    """All but the settings, which are recorded whether they did anything or not."""
    if isinstance(result, ad.AnnData):
        uns = dict(result.uns)
        details = yaml.safe_load(uns.pop("gsb", {}).get("details", "{}"))
        details.pop("data", None)
        parts = result.X, result.obs, result.var, dict(result.obsm), uns, str(details)
        return contents(dict(enumerate(parts)))
    if isinstance(result, tuple):
        return contents(dict(enumerate(result)))
    if isinstance(result, Mapping):
        return {key: contents(value) for key, value in result.items() if key != "gsb"}
    return result


@pytest.fixture(scope="module", autouse=True)
def _as_in_a_run():
    """Then an argument must also tell a new question from one that was answered before."""
    with solving_once():
        yield


def outcome(name, inputs, **arguments):
    """What a call gives and makes of its inputs, and all that it says."""
    inputs = [one.copy() if isinstance(one, ad.AnnData) else one for one in inputs]
    config = QUICK | {"data": {"time_key": "day"}} if name == "preprocess" else QUICK
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            result = getattr(gsbcli, name)(*inputs, config=config, **arguments)
        except gsbcli.GsbError as error:
            return "refused", str(error)
    return digest(contents((result, *inputs))), " ".join(str(one.message) for one in caught)


@pytest.mark.parametrize(
    "name",
    [name for name in gsbcli.__all__ if inspect.isfunction(getattr(gsbcli, name)) and name not in OF_FILES],
)
def test_no_argument_is_silently_ignored(calls, name):
    parameters = inspect.signature(getattr(gsbcli, name)).parameters
    cells, ignored = calls["fit"][0][0], []
    other = cells.copy()
    other.X = 1.5 * cells.X
    values = VALUES | {"data": other, "cells": cells[:9].copy()}
    values |= dict(zip(("fates", "drivers"), calls["driver_trends"][0][::2], strict=True))
    for number, inputs in enumerate(calls[name]):
        usual, usual_words = outcome(name, inputs)
        assert usual != "refused", usual_words
        for argument in set(list(parameters)[len(inputs) :]) - OF_THE_PROCESS - SLOW:
            found, words = outcome(
                name, inputs, **{argument: values.get((name, argument), values.get(argument))}
            )
            assert (name, argument) in values or argument in values, (
                f"{argument} needs a value to be tried with"
            )
            if found == usual and words == usual_words and (name, argument) not in POOLED:
                ignored.append((number, argument))
            if f"`{argument}=` has no effect" in words:
                assert found == usual, f"{argument} is said to have no effect, but has one"
    assert not ignored


def test_a_flag_without_effect_is_named_as_a_flag(gsb, branching, tmp_path):
    flags = "--from", 4, "--time-unit", "hours", "--layer", "counts"
    said = gsb("fates", branching / "cells.h5ad", *flags, "-o", tmp_path / "f.h5ad").err
    assert "--time-unit, --layer have no effect" in said
