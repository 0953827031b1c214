import os
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import typer.testing
import yaml
from hypothesis import settings
from typer.testing import CliRunner

from gsbcli.cli.app import app

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


# typer would build every command anew for each call, which takes longer than most calls do.
typer.testing._get_command = cache(typer.testing._get_command)


@dataclass
class Outcome:
    code: int
    out: str
    err: str


class Gsb:
    """Runs the command line in this process, which spares each call the imports."""

    def call(self, *arguments, stdin=None):
        result = CliRunner().invoke(app, [str(argument) for argument in arguments], input=stdin)
        return Outcome(result.exit_code, result.stdout, result.stderr)

    def __call__(self, *arguments, stdin=None):
        outcome = self.call(*arguments, stdin=stdin)
        assert outcome.code == 0, outcome.err
        return outcome

    def fails(self, *arguments, says=(), code=None):
        """The call ends in an explained error that holds each text in `says`, and leaves no output."""
        output = Path(arguments[arguments.index("-o") + 1]) if "-o" in arguments else None
        was_absent = output is not None and not output.exists()
        outcome = self.call(*arguments)
        assert outcome.code in ((code,) if code else (1, 2)), outcome.err
        assert "Unexpected" not in outcome.err, outcome.err
        assert outcome.out == ""
        for text in [says] if isinstance(says, str) else says:
            assert text in outcome.err, outcome.err
        assert not (was_absent and output.exists())
        return outcome


@pytest.fixture(scope="session")
def gsb():
    return Gsb()


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("GSB_TEST_DATA")
    if not folder:
        pytest.skip("needs the real data: set GSB_TEST_DATA to its folder")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def course():
    """Makes an AnnData from {time: cells}, with further obs columns as keywords."""

    def make(snapshots, **columns):
        times = np.concatenate([np.full(len(cells), float(time)) for time, cells in snapshots.items()])
        obs = pd.DataFrame(
            {"gsb_time": times} | columns, index=[f"c{number}" for number in range(len(times))]
        )
        return ad.AnnData(obs=obs, obsm={"X_pca": np.vstack(list(snapshots.values()))})

    return make


@pytest.fixture(scope="session")
def saved(tmp_path_factory):
    """Writes an AnnData, or a config, to a new folder and returns its path."""

    def save(content):
        path = tmp_path_factory.mktemp("saved") / (
            "config.yaml" if isinstance(content, dict) else "data.h5ad"
        )
        path.write_text(yaml.safe_dump(content)) if isinstance(content, dict) else content.write_h5ad(path)
        return path

    return save


@pytest.fixture(scope="session")
def branching(gsb, tmp_path_factory):
    """A folder with the default simulation's counts.h5ad, cells.h5ad and model.h5ad. Do not write to it."""
    folder = tmp_path_factory.mktemp("branching")
    counts, cells, model = (folder / f"{name}.h5ad" for name in ("counts", "cells", "model"))
    gsb("simulate", "branching", "-o", counts)
    gsb("preprocess", counts, "--time-key", "day", "--label-key", "cell_type", "-o", cells)
    gsb("fit", cells, "-o", model)
    return folder
