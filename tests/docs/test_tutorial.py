"""Run the manual's own code blocks, in order, and check what the text says of their results."""

import re
import shlex
import shutil
from contextlib import chdir
from pathlib import Path

import pandas as pd
import pytest
from matplotlib import pyplot

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def follow(text, folder, gsb=None):
    """Types what the text says. Returns the Python names, as a notebook would keep them."""
    names = {}
    pyplot.switch_backend("agg")
    with chdir(folder):
        for language, code in re.findall(r"^```(\w*)\n(.*?)^```$", text, flags=re.MULTILINE | re.DOTALL):
            if language == "python":
                exec(compile(code, "manual", "exec"), names)
            elif language == "bash":
                for program, *arguments in map(shlex.split, code.splitlines()):
                    assert program == "gsb"
                    gsb(*arguments)
    pyplot.close("all")
    return names


def test_the_tutorial_finds_what_it_says_on_the_worm(gsb, real_data, tmp_path):
    shutil.copy(real_data / "worm.h5ad", tmp_path)
    settings = (ROOT / "sample_configs" / "worm.yaml").read_text(encoding="utf-8")
    (tmp_path / "worm.yaml").write_text(settings + "fit: {trainer: none}\n", encoding="utf-8")
    names = follow(page("tutorial.md"), tmp_path, gsb)

    by_label, drivers = names["by_label"], names["drivers"]
    assert {(edge["from"], edge["to"]) for edge in names["graph"]["edges"]} == {
        ("ADL_parent", "ADL"),
        ("Neuroblast_ASG_AWA", "ASG_AWA"),
        ("ASG_AWA", "ASG"),
        ("ASG_AWA", "AWA"),
        ("AWC", "AWC_ON"),
    }
    assert by_label.loc["ADL_parent", "ADL"] > 0.99
    assert by_label.loc["Neuroblast_ASG_AWA", ["ASG", "AWA"]].sum() > 0.99
    assert by_label.loc["ASG", "AWA"] == pytest.approx(1 / 8, abs=0.04)
    top = set(drivers.query("rank <= 4")[["fate", "gene"]].itertuples(index=False, name=None))
    assert top >= {("ADL", "hlh-4"), ("AWA", "odr-7"), ("AWB", "lim-4"), ("AWC", "ceh-36")}
    in_the_shell = pd.read_csv(tmp_path / "results" / "drivers.csv").query("rank <= 4")
    assert top == set(in_the_shell[["fate", "gene"]].itertuples(index=False, name=None))
    obs = names["cells"].obs
    assert list(obs["to_AWA"].isna()) == list(obs["embryo_time_bin"] == "> 650")


def test_one_command_does_the_same_as_the_steps(gsb, saved, tmp_path):
    small = ["--config", saved({"fit": {"trainer": "none"}})]
    columns = ["--time-key", "day", "--label-key", "cell_type"]
    with chdir(tmp_path):
        gsb("simulate", "branching", "--n-cells", 600, "--n-genes", 200, "-o", "counts.h5ad")
        gsb("run", "counts.h5ad", *columns, *small, "--no-validation", "-o", "at_once")
        gsb("preprocess", "counts.h5ad", *columns, "-o", "cells.h5ad")
        gsb("fit", "cells.h5ad", *small, "-o", "model.h5ad")
        gsb("fates", "model.h5ad", "--from", "all", "-o", "fates.h5ad")
        gsb("drivers", "fates.h5ad", "-o", "drivers.csv")
    assert (tmp_path / "at_once" / "report.html").is_file()
    assert (tmp_path / "drivers.csv").read_text() == (tmp_path / "at_once" / "drivers.csv").read_text()


def test_the_python_page_shows_what_it_says(tmp_path):
    names = follow(page("python.md").split("\n## CellRank\n")[0], tmp_path)
    assert not names["score"]["seen_in_training"]
    assert names["agreement"].min(skipna=False) > 0.6


def test_cellrank_finds_the_fates_that_gsb_does(tmp_path):
    for package in ("cellrank", "scvelo"):
        pytest.importorskip(package, reason='needs pip install ".[interop]"')
    names = follow(page("python.md"), tmp_path)
    ours, theirs = names["cells"].obsm["fate"], names["by_cellrank"]
    assert theirs.corrwith(ours[theirs.columns]).min(skipna=False) > 0.9
