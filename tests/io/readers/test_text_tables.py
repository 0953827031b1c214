import gzip

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from gsbcli.config.loading import load_config
from gsbcli.io.readers import read_inputs

FORMS = {
    "plain": lambda frame: frame.to_csv().encode(),
    "gzipped tsv": lambda frame: gzip.compress(frame.to_csv(sep="\t").encode()),
    "byte-order mark": lambda frame: frame.to_csv(lineterminator="\r\n").encode("utf-8-sig"),
    "utf-16": lambda frame: frame.to_csv(sep="\t").encode("utf-16"),
    "unmarked utf-16": lambda frame: frame.to_csv().encode("utf-16-le"),
    "decimal commas": lambda frame: frame.to_csv(sep=";", decimal=",").encode(),
    "title and blanks": lambda frame: ("Run 7\n\n" + frame.to_csv().replace("\n", "\n\n,,\n")).encode(),
    "padded title": lambda frame: ("Run 7" + "," * frame.shape[1] + "\n" + frame.to_csv()).encode(),
    "R": lambda frame: frame.to_csv(sep="\t", index_label=False).encode(),
    "R with spaces": lambda frame: frame.to_csv(sep=" ", index_label=False, quoting=2).encode(),
    "trailing commas": lambda frame: frame.to_csv().replace("\n", ",\n").encode(),
}


@pytest.fixture
def save(tmp_path):
    def write(content, name="table.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write


@pytest.fixture
def metadata(counts, save):
    return save(counts.obs.sample(frac=1, random_state=0).to_csv(), "metadata.csv")


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("genes_in_rows", [True, False])
def test_every_form_is_as_clean(preprocess, counts, save, assert_as_clean, form, genes_in_rows):
    table = save(FORMS[form](counts.to_df().T if genes_in_rows else counts.to_df()))
    metadata = save(FORMS[form](counts.obs[["day", "cell_type"]].iloc[::-1]), "metadata.csv")
    assert_as_clean(preprocess(table, "--metadata", metadata))


@given(
    arrays(
        float,
        st.tuples(st.integers(2, 70), st.integers(2, 6)),
        elements=st.integers(-9999, 9999).map(lambda n: n / 100),
    ),
    st.sampled_from(list(FORMS)),
    st.sampled_from(["g{}", "gène {}", "a,b;{}", 'say "{}"']),
)
def test_a_written_table_is_read_back(tmp_path_factory, values, form, name):
    genes, cells = [name.format(n) for n in range(len(values))], [f"c{n}" for n in range(values.shape[1])]
    path = tmp_path_factory.mktemp("table") / "table.txt"
    path.write_bytes(FORMS[form](pd.DataFrame(values, genes, cells)))
    adata = read_inputs([path], load_config({"data": {"genes_in": "rows"}}).for_inputs)
    assert (list(adata.obs_names), list(adata.var_names)) == (cells, genes)
    np.testing.assert_array_equal(adata.X.toarray(), values.T.astype(np.float32))


def test_times_inside_the_table(preprocess, counts, save, assert_as_clean):
    frame = counts.to_df().assign(day=counts.obs["day"], batch=1)
    assert_as_clean(preprocess(save(frame.assign(kind="x").to_csv())))
    assert_as_clean(preprocess(save(frame.drop(columns="batch").T.to_csv())))


def test_unclear_orientation_is_asked_for(preprocess, counts, save):
    frame = pd.DataFrame(counts.X.toarray()).add_prefix("a").add_prefix("b", axis=0)
    halves = save(frame[:150].to_csv(), "early.csv"), save(frame[150:].to_csv(), "late.csv")
    preprocess.fails(*halves, "--times", "0,1", says="--genes-in", code=2)
    assert preprocess(*halves, "--times", "0,1", "--genes-in", "columns").n_vars == 80


def test_thousands_are_asked_for(preprocess, counts, save, metadata):
    frame = counts.to_df().astype(int).astype(str)
    frame.iloc[100, 20] = "1.234"
    table = save(frame.to_csv(sep=";"))
    preprocess.fails(table, "--metadata", metadata, says=["'1.234'", "line 102", "--decimal"])
    cells = preprocess(table, "--metadata", metadata, "--decimal", "comma", "--qc", "fixed")
    assert cells.layers["counts"][100, 20] == 1234


@pytest.mark.parametrize(
    ("value", "says"), [("", "missing"), ("inf", "infinite"), ("7?", "not a number"), ("1_0", "not a number")]
)
def test_a_bad_value_is_located(preprocess, counts, save, metadata, value, says):
    frame = counts.to_df().astype(object)
    frame.loc["cell200", "G3"] = value
    preprocess.fails(
        save(frame.to_csv()), "--metadata", metadata, says=["line 202", "'cell200'", "'G3'", says]
    )


def test_damaged_tables(preprocess, counts, save, metadata):
    text = counts.to_df().to_csv()
    for content, says in [
        (text[:-50], "Line 301"),
        (gzip.compress(text.encode())[:-500], "truncated"),
        (text.split("\n", 1)[1], "no header"),
        (counts.obs.to_csv(), "--metadata"),
        ("", "empty"),
    ]:
        preprocess.fails(save(content), "--metadata", metadata, says=says)


def test_code_pages(preprocess, counts, save):
    labelled = counts.obs.assign(cell_type="Müller").to_csv().encode("cp1252")
    assert set(preprocess(counts, "--metadata", save(labelled)).obs["cell_type"]) == {"Müller"}
    assert "--encoding" in preprocess.err
    labelled = counts.obs.assign(cell_type="Нейрон").to_csv().encode("cp1251")
    assert set(preprocess(counts, "--metadata", save(labelled), "--encoding", "cp1251").obs["cell_type"]) == {
        "Нейрон"
    }


def test_metadata_reports_what_does_not_match(preprocess, counts, save):
    obs, counts.obs = counts.obs, counts.obs[[]]
    partial = save(obs.rename(index={"cell7": "stranger"}).to_csv())
    preprocess.fails(
        counts, "--metadata", partial, says=["1 of 300 cells", "'cell7'", "'stranger'", "--drop-time"]
    )
    assert "cell7" not in preprocess(counts, "--metadata", partial, "--drop-time", "NA").obs_names
    preprocess.fails(counts, "--metadata", save(obs.to_csv(index=False)), says="never by position")
    twice = pd.concat([obs, obs[:1].assign(day=7.0)])
    preprocess.fails(counts, "--metadata", save(twice.to_csv()), says=["repeat", "'cell0'"])


def test_metadata_finds_its_names(preprocess, counts, save, clean):
    obs, counts.obs = counts.obs, counts.obs[[]]
    counts.obs_names += "-1"
    table = obs.assign(barcode=obs.index + ".1", plate="007").iloc[::-1].rename(columns={"day": "Day"})
    cells = preprocess(
        counts,
        "--metadata",
        save("Exported by,someone\n" + table[["barcode", "Day", "plate"]].to_csv(index=False)),
    )
    np.testing.assert_array_equal(cells.obs["gsb_time"], clean.obs["gsb_time"])
    assert set(cells.obs["plate"]) == {"007"}


def test_coordinates_pass_through(preprocess, save):
    values = np.random.default_rng(0).normal(size=(60, 3))
    frame = pd.DataFrame(values, columns=["PC1", "PC2", "PC3"]).assign(day=[0, 0.5] * 30, score=1.5, kind="a")
    for text in (frame.to_csv(), frame.iloc[:, ::-1].to_csv(index=False, sep=";", decimal=",")):
        cells = preprocess(save(text), "--label-key", "kind")
        np.testing.assert_array_equal(cells.obsm["X_pca"], values)
        assert list(cells.obs["gsb_time"]) == [0, 0.5] * 30


def test_ids_and_totals_are_no_coordinates(preprocess, save):
    values = np.random.default_rng(0).normal(size=(60, 2))
    frame = (
        pd.DataFrame(values, columns=["u", "v"]).assign(n=range(60), day=[0, 1] * 30).add_prefix("c", axis=0)
    )
    frame.loc["Total"] = frame.sum()
    np.testing.assert_array_equal(preprocess(save(frame.to_csv())).obsm["X_pca"], values)
    assert "'Total'" in preprocess.err


def test_coordinates_that_might_be_genes_are_asked_for(preprocess, save):
    frame = pd.DataFrame(np.random.default_rng(0).random((60, 2)), columns=["size", "shine"]).assign(
        day=[0, 1] * 30
    )
    preprocess.fails(save(frame.to_csv()), says="--content coordinates")
    assert preprocess(save(frame.to_csv()), "--content", "coordinates").obsm["X_pca"].shape == (60, 2)
