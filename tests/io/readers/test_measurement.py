"""Every format takes the same matrix for the measurement, and says what it passed over."""

import itertools
import logging

import anndata as ad
import numpy as np
import pandas as pd
import pytest

from gsbcli.config.inputs import DataSettings
from gsbcli.errors import GsbWarning, UsageError
from gsbcli.io.readers.assays import pick_assay
from gsbcli.io.readers.expression import find_expression

COUNTS = np.random.default_rng(0).poisson(np.linspace(1, 9, 30), (120, 30)).astype("f4")
LOGGED = np.log1p(200 * COUNTS / COUNTS.sum(axis=1, keepdims=True))
SCALED = (LOGGED - LOGGED.mean(axis=0)) / LOGGED.std(axis=0)
UNCENTRED = LOGGED / LOGGED.std(axis=0)
CORRECTED = np.abs(LOGGED + np.random.default_rng(1).normal(0, 0.1, LOGGED.shape))
PART = COUNTS // 3
SYMBOLS, IDS = [f"Sox{n}" for n in range(30)], [f"ENSG{n:011}" for n in range(30)]


def found(x, raw=None, **layers):
    adata = ad.AnnData(
        x, pd.DataFrame(index=map(str, range(120))), pd.DataFrame(index=SYMBOLS), layers=layers
    )
    adata.raw = None if raw is None else ad.AnnData(raw, var=adata.var)
    return find_expression(adata, DataSettings())


@pytest.mark.parametrize(
    ("x", "others", "expected"),
    [
        (LOGGED, {"raw_unspliced": PART, "spliced": COUNTS - PART}, LOGGED),
        (LOGGED, {"intron_counts": PART, "new_counts": PART, "umis": COUNTS}, COUNTS),
        (LOGGED, {"SCT_counts": PART, "decontXcounts": PART, "raw": COUNTS}, COUNTS),
        (LOGGED, {"detected": np.sign(PART)}, LOGGED),
        (UNCENTRED, {"raw": LOGGED}, LOGGED),
        (np.minimum(3 * UNCENTRED, 10), {"raw": LOGGED}, LOGGED),
        (CORRECTED, {"lognorm": LOGGED, "scaled": SCALED}, LOGGED),
        (SCALED, {"before": LOGGED, "Ms": CORRECTED}, LOGGED),
    ],
)
def test_the_least_processed_whole_matrix_is_taken_in_any_order(caplog, x, others, expected):
    for order in itertools.permutations(others):
        with caplog.at_level(logging.INFO, "gsbcli"):
            matrix = found(x, **{name: others[name] for name in order}).matrix
        np.testing.assert_allclose(matrix.toarray(), expected, rtol=1e-6)
    assert all(name in caplog.text for name in others) and "`layer=`" in caplog.text


def test_values_scaled_without_centring_are_not_taken_for_logs():
    assert found(UNCENTRED).content.kind == "scaled"
    assert found(CORRECTED).content.kind == "logged"


def test_parts_alone():
    with pytest.warns(GsbWarning, match="only part"):
        assert found(LOGGED, raw_unspliced=PART, raw_spliced=COUNTS).source == "the layer 'raw_spliced'"
    with pytest.warns(GsbWarning, match="only part"):
        assert found(None, unspliced=PART, spliced=COUNTS).source == "the layer 'spliced'"
    with pytest.raises(UsageError, match="layer="):
        found(None, unspliced=PART)


@pytest.mark.parametrize(
    ("names", "main", "expected"),
    [
        (["integrated", "RNA", "ADT"], "integrated", "RNA"),
        (["main", "RNA"], "main", "RNA"),
        (["reconstructed", "originalexp"], "reconstructed", "originalexp"),
        (["main", "ERCC", "repeats"], "main", "main"),
        (["unspliced", "spliced", "Spatial"], None, "Spatial"),
        (["Gene", "GeneFull_Ex50pAS"], None, "GeneFull_Ex50pAS"),
    ],
)
def test_assays(names, main, expected):
    assert pick_assay(names, None, "the file", main) == expected


@pytest.mark.parametrize("in_raw", [IDS, [f"{id_}.7" for id_ in IDS], list(map(str, range(30)))])
def test_symbols_are_carried_over_to_raw(in_raw):
    adata = ad.AnnData(LOGGED, var=pd.DataFrame({"gene_ids": IDS}, SYMBOLS))
    adata.raw = ad.AnnData(COUNTS, var=pd.DataFrame(index=in_raw))
    assert list(find_expression(adata, DataSettings()).var.index) == SYMBOLS
    if in_raw[0] != "0":
        with pytest.warns(GsbWarning, match="10 of the 30 genes in .raw keep their ids"):
            assert (
                list(find_expression(adata[:, 10:], DataSettings()).var.index) == in_raw[:10] + SYMBOLS[10:]
            )


def test_the_user_hears_that_their_pca_is_replaced(preprocess, counts):
    counts.obsm["X_pca"] = np.zeros((counts.n_obs, 2))
    preprocess(counts)
    assert "--use-rep X_pca" in preprocess.err
