"""The library as a notebook meets it: its names, its docstrings, and how it reports."""

import inspect
import json
import logging
import re
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import typer
import yaml

import gsbcli
from gsbcli.api.session import session
from gsbcli.cli.app import app
from gsbcli.messages import KNOWN_FLAGS, flag_of, for_command_line

PACKAGE = Path(gsbcli.__file__).parent
FUNCTIONS = {
    f"{owner.__name__}.{name}": value
    for owner in (gsbcli, gsbcli.datasets, gsbcli.pl)
    for name in owner.__all__
    if inspect.isfunction(value := getattr(owner, name))
}
# What only a shell needs: Python has `save`, `gsbcli.pl` and logging, and `read` takes the flags of files.
ONLY_FLAGS = {
    "--output",
    "--plot",
    "--quiet",
    "--verbose",
    "--debug",
    "--help",
    "--seed",
    "--threads",
    "--device",
}
OF_FILES = {"--genome", "--genes-in", "--encoding", "--decimal", "--assay"}
NO_FUNCTION = {"run", "demo", "simulate", "plot"}


@pytest.fixture
def toy(course):
    rng = np.random.default_rng(0)
    return course({time: rng.normal(time, 1, (size, 2)) for time, size in ((0, 30), (1, 10), (2, 30))})


def test_dir_lists_every_public_name_and_each_exists():
    assert dir(gsbcli) == sorted(gsbcli.__all__)
    assert all(hasattr(gsbcli, name) for name in dir(gsbcli))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_docstring_explains_every_parameter_and_has_an_example(name):
    text = inspect.getdoc(FUNCTIONS[name])
    entries = dict(re.findall(r"^(\w+)\n((?:    .*\n)+)", text.partition("\nReturns\n")[0], re.MULTILINE))
    for parameter in inspect.signature(FUNCTIONS[name]).parameters.values():
        assert parameter.name in entries
        assert parameter.default is parameter.empty or "default" in entries[parameter.name], parameter.name
    assert ">>> " in text


@pytest.mark.parametrize(
    ("function", "sections"),
    [
        ("preprocess", ("preprocess", "data")),
        ("fit", ("fit", "data", "moments")),
        ("validate", ("validate", "evaluate", "fit")),
        ("generate", ("generate",)),
        ("annotate", ("annotate",)),
        ("fates", ("fates",)),
    ],
)
def test_the_defaults_in_docstrings_are_the_real_ones(function, sections):
    settings = gsbcli.settings()
    defaults = {key: value for section in sections[::-1] for key, value in settings[section].items()}
    named = [name for name in inspect.signature(getattr(gsbcli, function)).parameters if name in defaults]
    plain = [name for name in named if isinstance(defaults[name], str | int | float)]
    assert plain
    raw = inspect.getdoc(getattr(gsbcli, function))
    for name in plain:
        entry = " ".join(re.search(rf"^{name}\n((?:    .*\n)+)", raw, re.MULTILINE)[1].split())
        assert re.search(rf'default: "?{defaults[name]}\b', entry), entry


def test_every_flag_of_a_command_is_an_argument_of_its_function():
    for name, command in typer.main.get_command(app).commands.items():
        if name in NO_FUNCTION:
            continue
        functions = {"report": ["write_report"], "drivers": ["drivers", "driver_trends"]}.get(name, [name])
        arguments = {
            flag_of(one) for own in functions for one in inspect.signature(getattr(gsbcli, own)).parameters
        }
        flags = {flag for option in command.params for flag in option.opts if flag.startswith("--")}
        spared = (
            ONLY_FLAGS
            | ({"--config"} if name == "info" else set())
            | (set() if name == "preprocess" else OF_FILES)
        )
        assert flags - arguments - spared == set(), name


def test_messages_below_the_command_line_name_real_arguments_and_no_flags():
    arguments = {name for function in FUNCTIONS.values() for name in inspect.signature(function).parameters}
    for path in PACKAGE.rglob("*.py"):
        if path.relative_to(PACKAGE).parts[0] not in ("cli", "report", "messages.py"):
            text = re.sub(r"`gsb .*?`", "", path.read_text(encoding="utf-8"))  # a whole command may be quoted
            assert not set(re.findall(r"(?<![\w-])--[a-z][a-z-]+", text)) & KNOWN_FLAGS, path
            assert set(re.findall(r"`([a-z_]+)=", text)) <= arguments, path


def test_one_error_speaks_of_an_argument_in_python_and_of_a_flag_in_the_shell(gsb, saved, toy, tmp_path):
    with pytest.warns(gsbcli.GsbWarning):
        model = gsbcli.fit(toy, trainer="none")
    with pytest.raises(gsbcli.UsageError, match="`to=999` is outside"):
        gsbcli.predict(model, to=999)
    with pytest.raises(gsbcli.UsageError, match="Invalid `samples=`"):
        gsbcli.predict(model, samples=-1)
    gsb.fails("predict", saved(model), "--to", 999, "-o", tmp_path / "p.h5ad", says="--to 999 is outside")


def test_a_users_own_backticks_stay_text():
    assert for_command_line("'`dose=3`' is no label; see `start=`.") == "'`dose=3`' is no label; see --from."


def test_the_library_reports_by_warnings_logging_and_a_callback_and_never_prints(toy, capsys, caplog):
    steps = []
    with (
        caplog.at_level(logging.INFO, "gsbcli"),
        pytest.warns(gsbcli.GsbWarning, match="only 10 cells") as caught,
    ):
        gsbcli.predict(gsbcli.fit(toy, trainer="none"), progress=lambda *step: steps.append(step))
    assert caught[0].filename == __file__
    assert "Fitting 70 cells" in caplog.text
    assert (steps[0], steps[-1]) == (("Predicting", 0), ("Predicting", 1))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", gsbcli.GsbWarning)
        gsbcli.fit(toy, trainer="none")
    assert capsys.readouterr() == ("", "")


def test_an_argument_beats_the_config_and_takes_numpy_values():
    given = {"to": np.array([1, 2]), "samples": np.int64(3), "genes": None}
    with session(given | {"config": {"predict": {"samples": 9, "genes": True}}}, "predict") as settings:
        assert (settings.predict.to, settings.predict.samples, settings.predict.genes) == ((1, 2), 3, True)


def test_the_moments_of_a_model_are_those_of_its_cells(course):
    rng = np.random.default_rng(0)
    cells = course({time: rng.normal(time, 1, (30, 2)) for time in (0, 1, 2)}, rate=rng.uniform(0.5, 2, 90))
    of_model = gsbcli.moments(gsbcli.fit(cells, trainer="none", growth_key="rate"))
    assert of_model["snapshots"] == gsbcli.moments(cells, growth_key="rate")["snapshots"]


def test_annotate_writes_into_the_users_cells_only_when_asked(course):
    rng = np.random.default_rng(0)
    cells = course({time: rng.normal(10 * time, 1, (40, 3)) for time in (0, 1, 2)})
    gsbcli.annotate(cells, embedding="diffmap", n_clusters=2)
    assert list(cells.obs) == ["gsb_time"] and not cells.uns
    gsbcli.annotate(cells, embedding="diffmap", n_clusters=2, drop_times=1, key_added="group")
    assert cells.obs.groupby("gsb_time")["group"].count().tolist() == [40, 0, 40]
    assert cells.obs["group"].nunique() == 2


def test_importing_the_package_loads_no_heavy_library():
    code = "import sys, gsbcli; dir(gsbcli); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not set(loaded.split()) & {"numpy", "pandas", "pydantic", "typer"}


def test_key_added_writes_fates_into_cells_that_can_then_be_saved(branching, tmp_path):
    cells, model = (gsbcli.load(branching / f"{name}.h5ad") for name in ("cells", "model"))
    with pytest.raises(gsbcli.UsageError, match="`data=`"):
        gsbcli.fates(model, key_added="fate")
    fates = gsbcli.fates(model, start=2, data=cells, key_added="fate")
    gsbcli.drivers(fates, cells, key_added="drivers")
    gsbcli.transitions(cells, start=0, to=7, key_added="steps")
    cells.write_h5ad(tmp_path / "mine.h5ad")
    saved = gsbcli.load(tmp_path / "mine.h5ad")
    assert saved.obs["fate"].notna().equals(saved.obs["day"] == 2)
    np.testing.assert_array_equal(saved.obsm["fate"].loc[fates.obs_names], fates.obsm["gsb_fates"])
    assert {"drivers", "steps", "fate_transitions"} <= set(saved.uns)


@pytest.mark.filterwarnings("ignore::gsbcli.GsbWarning")
def test_a_result_prints_as_a_few_lines_and_is_still_a_plain_dict(toy):
    validation = gsbcli.validate(toy, seeds=1, trainer="none")
    title, line = repr(validation).splitlines()
    assert title.startswith("gsb validation") and line.endswith(validation["times"][0]["verdict"])
    for dump in (yaml.safe_dump, yaml.dump, json.dumps):
        assert dump(validation) == dump(dict(validation))
    assert len(repr(gsbcli.export(gsbcli.fit(toy, trainer="none")))) < 100
