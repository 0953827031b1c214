"""What the examples in docstrings take for granted: gsbcli, and small results of the branching simulation."""

from functools import cache

import pytest

import gsbcli

pytest_plugins = ["preprocess_fixtures"]


@cache
def _examples():
    counts = gsbcli.datasets.branching(n_cells=400, n_genes=100)
    cells = gsbcli.preprocess(counts, time_key="day", label_key="cell_type", n_components=5)
    model = gsbcli.fit(cells, trainer="none")
    return {"counts": counts, "cells": cells, "model": model, "fates": gsbcli.fates(model, start="all")}


@pytest.fixture(autouse=True)
def _for_doctests(request):
    if isinstance(request.node, pytest.DoctestItem):
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
        request.node.dtest.globs |= {"gsbcli": gsbcli} | {
            name: one.copy() for name, one in _examples().items()
        }
