"""The outputs of count pipelines and converters, laid out as their documentation and source describe."""

import gzip
import shutil

import anndata as ad
import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import io as scipy_io
from scipy import sparse

import gsbcli
from gsbcli.errors import GsbError, UsageError


def write(folder, files):
    """Arrays become Matrix Market, lists lines, and data frames CSV."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        with (gzip.open if name.endswith(".gz") else open)(folder / name, "wb") as file:
            if name.endswith((".mtx", ".mtx.gz")):
                scipy_io.mmwrite(file, sparse.coo_matrix(np.asarray(content)), symmetry="general")
            else:
                file.write((content if isinstance(content, str) else "\n".join(content) + "\n").encode())
    return folder


@pytest.mark.parametrize("size", [24, 30], ids=["square", "oblong"])
@pytest.mark.parametrize(
    "names",
    [
        ("count_matrix.mtx", "all_genes.csv", "cell_metadata.csv"),
        ("DGE.mtx", "genes.csv", "cell_metadata.csv"),
        ("GSM1_count_matrix.mtx.gz", "GSM1_all_genes.csv.gz", "GSM1_cell_metadata.csv.gz"),
    ],
)
def test_parse(read, assert_same, truth, ids, tmp_path, names, size):
    old = names[0] == "DGE.mtx"
    truth = truth[:size].set_axis([f"01_02_{n:02}" for n in range(size)])
    genes = pd.DataFrame({"gene_id": ids, "gene_name": [*truth.columns[:-1], None], "genome": "mm10"})
    cells = pd.DataFrame(
        {"cell_barcode" if old else "bc_wells": truth.index, "sample": "D2", "tscp_count": 7}
    )
    contents = (truth, genes.to_csv(index=old), cells.to_csv(index=old))
    write(tmp_path / "all-sample/DGE_filtered", dict(zip(names, contents, strict=True)))
    write(tmp_path / "all-sample/DGE_unfiltered", {names[0]: truth})
    assert_same(read.counts(tmp_path), truth.rename(columns={"Tmem11": ids[-1]}))
    assert set(read(tmp_path / "all-sample").obs["sample"]) == {"D2"}
    assert set(names) <= {path.name for path in gsbcli.input_files(tmp_path)}


@pytest.mark.parametrize("panel", ["{}", "{}|NM_000733.3|Reference_end"])
def test_bd_rhapsody_table(read, assert_same, truth, tmp_path, panel):
    truth.index = [str(number) for number in np.random.default_rng(0).choice(900_000, 30, replace=False)]
    table = truth.rename(columns=panel.format).rename_axis("Cell_Index")
    table.insert(0, "CD3:SK7|CD3E|AHS0033|pAbO", 900)
    notes = "########\n## BD Rhapsody pipeline 1.9\n## Reference: a.fasta, b.fasta\n########\n"
    calls = pd.DataFrame({"Sample_Tag": "SampleTag01_mm", "Sample_Name": ["D0", "D2"] * 15}, table.index)
    write(
        tmp_path, {"RSEC_MolsPerCell.csv": notes + table.to_csv(), "Calls.csv": notes + calls[::-1].to_csv()}
    )
    assert_same(read.counts(tmp_path / "RSEC_MolsPerCell.csv"), truth)
    assert "pAbO" in read.warned
    obs = read(tmp_path / "RSEC_MolsPerCell.csv", metadata=tmp_path / "Calls.csv").obs
    assert list(obs["Sample_Name"]) == ["D0", "D2"] * 15
    long = table.stack().rename_axis(["Cell_Index", "Bioproduct"]).rename("RSEC_Reads").to_csv(sep="\t")
    with pytest.raises(UsageError, match="MolsPerCell"):
        read(write(tmp_path, {"Expression_Data.st": notes + long}) / "Expression_Data.st")


def test_bd_rhapsody_mex(read, assert_same, truth, tmp_path):
    truth.index = [str(7 * number + 3) for number in range(30)]
    features = [f"{gene}\t{gene}\tGene Expression" for gene in truth] + ["CD3\tCD3\tAntibody Capture"]
    files = {
        "matrix.mtx.gz": truth.assign(CD3=900).T,
        "features.tsv.gz": features,
        "barcodes.tsv.gz": truth.index,
    }
    shutil.make_archive(tmp_path / "RSEC_MolsPerCell_MEX", "zip", write(tmp_path / "MEX", files))
    assert_same(read.counts(tmp_path / "RSEC_MolsPerCell_MEX.zip"), truth)
    assert list(read.counts(tmp_path / "MEX", assay="Antibody Capture")) == ["CD3"]
    (tmp_path / "RSEC_MolsPerCell_Unfiltered_MEX.zip").write_bytes(b"never opened")
    shutil.rmtree(tmp_path / "MEX")
    assert_same(read.counts(tmp_path), truth)


def kb_lists(stem, cells, ids):
    return {f"{stem}.barcodes.txt": cells, f"{stem}.genes.txt": ids}


def test_kb_count(read, assert_same, truth, ids, tmp_path):
    def files(counts):
        return {"cells_x_genes.mtx": counts} | kb_lists("cells_x_genes", counts.index, ids)

    folder = write(tmp_path / "out/counts_unfiltered", files(truth))
    assert_same(read.counts(tmp_path / "out"), truth.set_axis(ids, axis=1))
    write(
        tmp_path, {"t2g.txt": [f"T{id_}\t{id_}\t{gene}" for id_, gene in zip(ids, truth, strict=True)][::-1]}
    )
    assert_same(read.counts(folder), truth)
    (tmp_path / "t2g.txt").unlink()
    write(
        tmp_path / "out/counts_filtered", files(truth[:24]) | {"cells_x_genes.genes.names.txt": truth.columns}
    )
    assert_same(read.counts(tmp_path / "out"), truth[:24])


def test_kb_count_with_introns(read, assert_same, truth, ids, tmp_path):
    truth = truth.set_axis(ids, axis=1)
    parts = {"mature": 1, "nascent": 2, "ambiguous": 4, "cell": 5, "nucleus": 6, "total": 7}
    matrices = {f"cells_x_genes.{part}.mtx": truth * times for part, times in parts.items()}
    nac = write(tmp_path / "nac", matrices | kb_lists("cells_x_genes", truth.index, ids))
    assert_same(read.counts(nac), truth * 7)
    assert_same(read.counts(nac, layer="unspliced"), truth * 2)
    assert_same(read.counts(nac / "cells_x_genes.cell.mtx"), truth * 5)
    some = truth[:4:-1]
    write(tmp_path / "lamanno", {"spliced.mtx": truth} | kb_lists("spliced", truth.index, ids))
    write(tmp_path / "lamanno", {"unspliced.mtx": some} | kb_lists("unspliced", some.index, ids))
    assert_same(read.counts(tmp_path / "lamanno"), truth + some.reindex(truth.index, fill_value=0))


@pytest.mark.parametrize("suffixes", [("", "-U", "-A"), ("",)])
def test_alevin_fry(read, assert_same, truth, ids, tmp_path, suffixes):
    files = {
        "quants_mat.mtx": np.hstack([truth, 2 * truth, 4 * truth]).astype(float),
        "quants_mat_rows.txt": truth.index,
        "quants_mat_cols.txt": [id_ + suffix for suffix in suffixes for id_ in ids],
    }
    folder = write(tmp_path / "af_quant/alevin", files)
    write(folder.parent, {"gene_id_to_name.tsv": map("\t".join, zip(ids, truth, strict=True))})
    assert_same(read.counts(tmp_path), truth * 7)
    assert_same(read.counts(folder, layer="spliced"), truth)
    write(folder, {"quants_mat.mtx": truth, "quants_mat_cols.txt": ids})
    assert_same(read.counts(folder.parent), truth)


@pytest.mark.parametrize(
    "names",
    [
        ("GSM1_D0_matrix.mtx", "GSE9_features.tsv", "GSM1_D0_barcodes.tsv"),
        ("GSM1_matrix_D0.mtx", "GSM1_genes_D0.txt", "GSM1_barcodes_D0.csv"),
        ("counts.mtx", "counts.mtx.rownames", "counts.mtx.colnames"),
    ],
)
def test_deposited_matrices(read, assert_same, truth, tmp_path, names):
    write(tmp_path, dict(zip(names, (truth.T, truth.columns, truth.index), strict=True)))
    write(tmp_path, {"GSM2_D2_barcodes.tsv": truth.index[::-1]})
    assert_same(read.counts(tmp_path / names[0]), truth)
    write(tmp_path, {names[2]: ["AAAAAAAA", *truth.index]})
    with pytest.raises(GsbError, match="lists 31 cells"):
        read(tmp_path / names[0])


def test_starsolo(read, assert_same, truth, tmp_path):
    files = {"matrix.mtx": truth.T, "features.tsv": truth.columns, "barcodes.tsv": truth.index}
    write(tmp_path / "Solo.out/Gene/filtered", files)
    write(tmp_path / "Solo.out/Gene/raw", {"matrix.mtx": truth.T, "UniqueAndMult-EM.mtx": truth.T})
    for folder in ("", "Solo.out", "Solo.out/Gene"):
        assert_same(read.counts(tmp_path / folder), truth)
    write(tmp_path / "Solo.out/GeneFull/filtered", files | {"matrix.mtx": 3 * truth.T})
    assert_same(read.counts(tmp_path), 3 * truth)
    assert_same(read.counts(tmp_path, assay="GeneFull"), 3 * truth)
    assert_same(read.counts(tmp_path, assay="Gene"), truth)


@pytest.mark.parametrize(
    "place",
    ["count/sample_filtered_feature_bc_matrix", "count/sample_feature_bc_matrix", "sample_filtered_x"],
)
def test_cell_ranger_multi(read, assert_same, truth, tmp_path, place):
    files = {"matrix.mtx": truth.T, "features.tsv": truth.columns, "barcodes.tsv": truth.index}
    write(tmp_path / "outs/per_sample_outs/a" / place, files)
    write(tmp_path / "outs/raw_feature_bc_matrix", files | {"matrix.mtx": 2 * truth.T})
    for folder in ("", "outs", "outs/per_sample_outs", "outs/per_sample_outs/a"):
        assert_same(read.counts(tmp_path / folder), truth)
    write(tmp_path / "outs/per_sample_outs/b" / place, files)
    with pytest.raises(UsageError, match="several matrices"):
        read(tmp_path / "outs")


def test_kb_count_with_batches(read, truth, ids, tmp_path):
    files = {"cells_x_genes.mtx": truth[:2], "cells_x_genes.barcodes.prefix.txt": ["AAAA", "AAAC"]}
    write(tmp_path, files | kb_lists("cells_x_genes", ["GGTT", "GGTT"], ids))
    assert list(read(tmp_path).obs_names) == ["AAAAGGTT", "AAACGGTT"]


@pytest.mark.parametrize(
    "samples",
    [
        ("GFP+_", "GFP-_", "GFP_"),
        ("GFP+", "GFP-"),
        ("a_+Dox_", "a_-Dox_"),
        ("D1.5_", "D1_5_"),
        ("K+-", "K--"),
    ],
)
def test_samples_whose_names_differ_by_a_sign(read, truth, tmp_path, samples):
    for at, sample in enumerate(samples):
        files = {"matrix.mtx": truth[:1].T, "features.tsv": truth.columns, "barcodes.tsv": [f"of{at}"]}
        write(tmp_path, {sample + name: content for name, content in files.items()})
    for at, sample in enumerate(samples):
        assert list(read(tmp_path / f"{sample}matrix.mtx").obs_names) == [f"of{at}"]


@pytest.mark.parametrize(
    ("cells", "genes"), [("colnames", "rownames"), ("cell_barcode", "gene_symbols"), ("which", "Name")]
)
def test_looms_of_other_makers(read, assert_same, truth, ids, tmp_path, cells, genes):
    with h5py.File(tmp_path / "cells.loom", "w") as file:
        file["matrix"] = truth.T
        file[f"col_attrs/{cells}"], file[f"row_attrs/{genes}"] = (np.array(list(n), "S") for n in truth.axes)
        file["row_attrs/Accession"] = np.array(ids, "S")
        file["col_attrs/Embedding"] = np.ones(30, [("_X", "f4"), ("_Y", "f8")])
        file["col_attrs/Notes"] = np.zeros(30, [("name", "S3"), ("id", "i4")])
        file["row_attrs/Regulons"] = np.zeros(24, [("Sox2_(+)", "i8")])
    assert_same(read.counts(tmp_path / "cells.loom"), truth)
    np.testing.assert_array_equal(read(tmp_path / "cells.loom").obsm["Embedding"], np.ones((30, 2)))


def test_mudata(read, assert_same, truth, tmp_path):
    rna = ad.AnnData(truth[:2:-1].astype(np.float32))
    rna.obs["kind"] = "a"
    with h5py.File(tmp_path / "cells.h5mu", "w", userblock_size=512) as file:
        ad.io.write_elem(file, "obs", pd.DataFrame({"day": np.arange(30)}, truth.index))
        ad.io.write_elem(file, "obsm", {"X_wnn": np.arange(60.0).reshape(30, 2), "rna": np.arange(30) > 2})
        ad.io.write_elem(file, "obsmap", {"rna": np.r_[0, 0, 0, 27:0:-1].astype(np.uint32)})
        ad.io.write_elem(file, "mod", {"prot": ad.AnnData(truth.iloc[:, :3].astype(np.float32)), "rna": rna})
    assert_same(read.counts(tmp_path / "cells.h5mu"), truth[:2:-1])
    adata = read(tmp_path / "cells.h5mu")
    assert list(adata.obs["day"]) == list(adata.obsm["X_wnn"][:, 0] / 2) == list(range(29, 2, -1))
    assert list(adata.obs) == ["kind", "day"] and list(adata.obsm) == ["X_wnn"]
    with pytest.raises(UsageError, match="no layer 'counts'"):
        read(tmp_path / "cells.h5mu", assay="rna", layer="counts")
    assert list(read(tmp_path / "cells.h5mu", assay="prot").obs["day"]) == list(range(30))


@pytest.mark.parametrize("first_code", [0, 1])
def test_seuratdisk(preprocess, truth, tmp_path, first_code):
    text, logged = h5py.string_dtype(), np.log1p(1e4 * truth.div(truth.sum(axis=1), axis=0))
    with h5py.File(tmp_path / "converted.h5ad", "w") as file:
        file["X"] = (logged - logged.mean()).to_numpy()[:, :5]
        for key, index, column, values in (
            ("obs", truth.index, "day", np.repeat([0, 1, 2], 10) + first_code),
            ("var", truth.columns[:5], "features", np.array(truth.columns[:5], text)),
        ):
            group = file.create_group(key)
            group.attrs.update(
                {"_index": "_index", "encoding-type": "dataframe", "encoding-version": "0.1.0"}
            )
            group.attrs["column-order"] = np.array([column], text)
            group["_index"], group[column] = np.array(index, text), values
        file["obs/__categories/day"] = np.array(["D0", "D2", "D7"], text)
        ad.io.write_elem(file.create_group("raw"), "X", sparse.csr_matrix(logged))
        file["raw/var/_index"] = np.array(truth.columns, text)
    cells = preprocess(tmp_path / "converted.h5ad", "--qc", "fixed")
    assert list(cells.var_names) == list(truth) and list(cells.obs["gsb_time"].unique()) == [0, 2, 7]
    np.testing.assert_allclose(cells.X.toarray(), logged, rtol=1e-6)
