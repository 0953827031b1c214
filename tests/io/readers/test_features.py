"""Only genes are taken for genes, and only cells for cells."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest

import gsbcli
from gsbcli.errors import GsbWarning, UsageError

NOT_GENES = [
    *("CD3_TotalSeqB", "CD4-TotalSeqC", "ADT_CD8", "CD19-ADT", "adt_CD14", "anti-CD56", "IgG1_control"),
    *("HTO1", "HTO-A", "Hashtag_2", "CMO301", "SampleTag01_hs|stAbO", "sgTP53_1", "NonTargeting-3", "gRNA_7"),
    *("chr1:1000-2000", "chrX-1000-2000", "ERCC-00002", "NegControlProbe_00002", "Cell_Index", "nCount_RNA"),
    *("__no_feature", "X__ambiguous", "--alignment-not-unique", "N_unmapped", "N_multimapping", "Total"),
]


@pytest.fixture
def save(tmp_path):
    def write(content):
        path = tmp_path / "input"
        content.write_h5ad(path) if isinstance(content, ad.AnnData) else path.write_text(content)
        return path

    return write


@pytest.mark.parametrize(
    "form",
    [lambda frame: ad.AnnData(frame.astype("f4")), pd.DataFrame.to_csv, lambda frame: frame.T.to_csv()],
)
def test_other_features_are_known_by_name(read, save, assert_same, truth, form):
    assert_same(read.counts(save(form(truth.assign(**dict.fromkeys(NOT_GENES, 900))))), truth)
    assert "CD3_TotalSeqB" in read.warned and "`assay='all'`" in read.warned
    assert_same(read.counts(save(form(truth.assign(HTO1=9))), assay="all"), truth.assign(HTO1=9))


@pytest.mark.parametrize(
    ("column", "gene", "other"),
    [
        ("feature_types", "Gene Expression", "Antibody Capture"),
        ("feature_types-0", "Gene Expression", "Something new"),
        ("feature_types", "GEX", "ADT"),
        ("modality", "RNA", "Peaks"),
        ("class", ["ribosomal protein", "control"], "protein"),
        ("feature_type", ["protein_coding", "lncRNA"], "CRISPR Guide Capture"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*not unique")
def test_other_features_are_known_by_type(read, save, assert_same, truth, column, gene, other):
    adata = ad.AnnData(pd.concat([truth[["Sox2"]] - 9.5, truth], axis=1).astype("f4"))
    adata.raw = adata.copy()
    adata.var[column] = [other, *np.resize(gene, 24)]
    for layer in (None, "raw"):
        assert_same(read.counts(save(adata), layer=layer), truth)
    assert read.counts(save(adata), assay=other).shape == (30, 1)
    with pytest.raises(UsageError, match=other):
        read(save(adata), assay="HTO")


def test_antibodies_in_python_and_streamed(preprocess, counts, assert_as_clean):
    both = ad.AnnData(counts.to_df().assign(CD3=np.float32(900)), counts.obs)
    both.var["feature_types"] = ["Gene Expression"] * counts.n_vars + ["Antibody Capture"]
    with pytest.warns(GsbWarning, match="1 of Antibody Capture"):
        assert_as_clean(gsbcli.preprocess(both, time_key="day"))
    pytest.importorskip("dask")
    assert_as_clean(preprocess(both, "--stream", "always"), atol=5e-3)


def test_row_numbers_of_a_sorted_table(read, save, assert_same, truth):
    table = truth.rename_axis("cell").reset_index().sort_values("cell")
    assert_same(read.counts(save(table.to_csv(sep=" ", index_label=False))), truth.sort_index())


def test_featurecounts(read, save, assert_same, truth, ids):
    genes = {"Geneid": ids, "Chr": "1;1", "Start": "10;90", "End": "50;99", "Strand": "+;+", "Length": 1500}
    truth.index = [f"/data/well{n}.sorted.bam" for n in range(30)]
    table = pd.concat(
        [pd.DataFrame(genes | {"gene_name": truth.columns}), truth.T.reset_index(drop=True)], axis=1
    )
    note = '# Program:featureCounts v2.0.1; Command:"featureCounts" "-a" "genes.gtf"\n'
    assert_same(read.counts(save(note + table.to_csv(sep="\t", index=False))), truth)


def test_htseq_with_symbols(read, save, assert_same, truth, ids):
    table = truth.assign(**{"": 900}).T.set_axis([[*ids, "__no_feature"], [*truth, ""]])
    assert_same(read.counts(save(table.to_csv(sep="\t"))), truth)


@pytest.mark.parametrize("genes_in_rows", [True, False])
@pytest.mark.parametrize("name", ["cell_no", "GeneID", "mean", "Cluster", "big", "rising", "all", "kind"])
def test_annotation_among_the_counts(read, save, assert_same, truth, genes_in_rows, name):
    table = truth.T if genes_in_rows else truth
    shuffled = np.random.default_rng(0).permutation(len(table))
    special = {"big": 5000 + shuffled, "rising": np.arange(len(table)), "all": table.sum(axis=1), "kind": "a"}
    table = table.assign(**{name: special.get(name, shuffled)})
    assert_same(read.counts(save(table.to_csv())), truth)
    assert (name in read.warned) == (name in ("big", "rising", "all"))
    assert_same(read.counts(save(table.T.to_csv())), truth)


@pytest.mark.parametrize(
    "form", ["{id}_{gene}", "{id}.4|{gene}", "{gene} ({id})", "{gene}-{id}", "{gene}__chr5"]
)
def test_symbols_within_names(read, save, assert_same, truth, ids, form):
    names = [form.format(id=id_, gene=gene) for id_, gene in zip(ids, truth, strict=True)]
    assert_same(read.counts(save(truth.set_axis(names, axis=1).T.to_csv())), truth)


@pytest.mark.parametrize("column", ["SYMBOL", "gene_short_name", "Associated Gene Name", "Description"])
@pytest.mark.parametrize("form", ["ENSG{:011}", "Zm00001d{:06}", "{}"])
def test_symbols_in_a_column(read, save, assert_same, truth, column, form):
    table = truth.T.rename_axis(column).reset_index().rename(index=lambda n: form.format(7 * n + 3))
    assert_same(read.counts(save(table.assign(biotype="lncRNA").to_csv())), truth)


@pytest.mark.parametrize(
    "scaffold", ["KN149700.1-{}-{}", "scaffold_12:{}-{}", "NW_018394460.1_{}_{}", "II:{}-{}"]
)
def test_peaks_on_scaffolds_are_peaks(read, save, assert_same, truth, scaffold):
    peaks = truth.set_axis([scaffold.format(900 * n + 1, 900 * n + 500) for n in range(24)], axis=1)
    peaks["chr1:1000-2000"] = 1
    assert_same(read.counts(save(ad.AnnData(peaks.astype("f4")))), peaks)
    assert_same(read.counts(save(ad.AnnData(truth.join(peaks).astype("f4")))), truth)


def test_genes_that_end_in_two_numbers_are_no_peaks(read, save, truth):
    truth.columns = [f"comp_{37 * n % 24 * 40}_{100 + 30 * n}" for n in range(24)]
    assert read.counts(save(ad.AnnData(truth.astype("f4")))).shape == truth.shape and not read.warned
