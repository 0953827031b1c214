"""Every cell's `answer` is its own, so a wrong join cannot pass."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest

from gsbcli.errors import UsageError

SAMPLES = ("D0", "D2", "D4")
SPELLINGS = {
    "Seurat's add.cell.ids": "{sample}_{barcode}-1",
    "Seurat's merge": "{barcode}-1_{number}",
    "cellranger aggr": "{barcode}-{number}",
    "anndata's concatenate": "{barcode}-1-{place}",
    "anndata's concat": "{barcode}-1-{sample}",
    "R's make.names": "{sample}.{barcode}.1",
    "ArchR": "{sample}#{barcode}-1",
}


def experiment(kind):
    rng, rows = np.random.default_rng(0), []
    pool = ["".join(letters) for letters in rng.choice(list("ACGT"), (120, 16))]
    if kind == "numbers":
        pool = [str(number) for number in rng.choice(900_000, 120, replace=False)]
    for place, sample in enumerate(SAMPLES):
        barcodes = [f"{row}{n}" for row in "ABCE" for n in range(1, 11)]
        if kind != "plates":  # five recur in every sample
            barcodes = pool[:5] + pool[40 * place + 5 : 40 * place + 40]
        rows += [(sample, barcode, place, place + 1, f"s{place}c{n}") for n, barcode in enumerate(barcodes)]
    return pd.DataFrame(rows, columns=["sample", "barcode", "place", "number", "answer"])


def spelt(cells, form):
    return [form.format(**cell) for cell in cells.to_dict("records")]


@pytest.fixture
def join(read, tmp_path):
    """The cells' answers. They are one input if `merged` spells their names, else one for each sample."""

    def run(cells, table, merged=None, columns=(), **settings):
        paths = []
        for sample, part in [("all", cells)] if merged else cells.groupby("sample", sort=False):
            obs = part[list(columns)].set_axis(spelt(part, merged or "{barcode}-1"))
            paths.append(tmp_path / f"{sample}.h5ad")
            ad.AnnData(np.ones((len(part), 2), "f4"), obs).write_h5ad(paths[-1])
        table.sample(frac=1, random_state=0).to_csv(tmp_path / "cells.csv", index=False)
        return list(
            read(*paths, metadata=tmp_path / "cells.csv", **settings).obs["answer"].astype(object).fillna("")
        )

    return run


def table_of(cells, form, *columns):
    return cells[["answer", *columns]].assign(cell=spelt(cells, form)).iloc[:, ::-1]


@pytest.mark.parametrize("form", [*SPELLINGS.values(), "{sample}:{barcode}x", "other{number}_{barcode}"])
def test_droplets_are_joined_in_any_order_of_inputs(join, read, form):
    cells = experiment("droplets")
    assert join(cells[::-1], table_of(cells, form)) == list(cells["answer"][::-1])
    assert not read.warned
    for merged in ("{sample}_{barcode}-1", "{barcode}-{number}"):
        assert join(cells, table_of(cells, form), merged) == list(cells["answer"])


@pytest.mark.parametrize("form", SPELLINGS.values())
def test_a_missing_sample_takes_no_other_samples_rows(join, read, form):
    cells = experiment("droplets")
    assert join(cells[40:], table_of(cells[:80], form)) == [*cells["answer"][40:80], *[""] * 40]
    assert "40 of 80 cells" in read.warned
    assert join(cells[40:80], table_of(cells, form)) == list(cells["answer"][40:80])
    with pytest.raises(UsageError, match="by chance"):
        join(
            cells[80:].assign(barcode=[*cells["barcode"][:2], *cells["barcode"][85:], "A", "C", "G"]),
            table_of(cells[:80], form),
        )


@pytest.mark.parametrize("kind", ["droplets", "numbers", "plates"])
@pytest.mark.filterwarnings("ignore:.*not unique")
def test_a_column_of_samples(join, read, kind):
    cells = experiment(kind)
    table = table_of(cells, "{barcode}", "sample")
    assert join(cells[::-1], table) == list(cells["answer"][::-1])
    assert join(cells, table.rename(columns={"sample": "which"})) == list(cells["answer"])
    assert join(cells, table, "{sample}_{barcode}") == list(cells["answer"])
    assert join(cells, table, "{barcode}", ["sample"]) == list(cells["answer"])
    assert join(cells, table.drop(index=[0, 41])) == list(cells["answer"].mask(cells.index.isin([0, 41]), ""))
    with pytest.raises(UsageError, match="a column `sample`"):
        join(cells, table.drop(columns="sample"))


@pytest.mark.parametrize("kind", ["numbers", "plates"])
@pytest.mark.parametrize(
    "form", ["{sample}_{barcode}-1", "{barcode}-1-{sample}", "/{sample}/{barcode}-1.bam"]
)
def test_wells_and_numbers_are_joined_by_name(join, read, kind, form):
    cells = experiment(kind)
    assert join(cells[::-1], table_of(cells, form)) == list(cells["answer"][::-1])
    assert join(cells[40:], table_of(cells[:80], form)) == [*cells["answer"][40:80], *[""] * 40]


def test_plates_that_are_only_numbered(join, read):
    cells = experiment("plates")
    assert join(cells, table_of(cells, "{barcode}-1_{number}"), times=("2", "1", "0")) == list(
        cells["answer"]
    )
    assert "in the table's order" in read.warned
    assert join(cells[::-1], table_of(cells, "{barcode}-1_{number}", "sample")) == list(cells["answer"][::-1])
    assert not read.warned
    for table in (table_of(cells[:80], "{barcode}-1_{number}"), table_of(cells, "x{number}_{barcode}-1")):
        with pytest.raises(UsageError, match="cannot be told"):
            join(cells, table)


@pytest.mark.parametrize("kind", ["numbers", "plates"])
def test_wells_and_numbers_with_a_renumbered_suffix(join, kind):
    cells = experiment(kind)
    assert join(cells, table_of(cells, "{barcode}-{number}")) == list(cells["answer"])


def test_swapped_samples_are_pointed_out(join, read):
    cells = experiment("droplets")
    swapped = cells.assign(sample=cells["sample"].replace({"D0": "D2", "D2": "D0"}))
    assert join(cells, table_of(swapped, "{sample}_{barcode}")) == list(cells["answer"])
    assert "swapped" in read.warned


def test_rows_are_never_joined_by_their_numbers(join):
    cells = experiment("droplets").assign(row=range(120), r_row=range(1, 121))
    with pytest.raises(UsageError, match="never by position"):
        join(cells, table_of(cells, "{r_row}"), "{row}")


def test_a_row_for_each_sample(join):
    cells, table = experiment("droplets"), pd.DataFrame({"sample": SAMPLES, "answer": ["a", "b", "c"]})
    assert join(cells, table) == join(cells, table, "{barcode}-{number}", ["sample"]) == sorted("abc" * 40)
