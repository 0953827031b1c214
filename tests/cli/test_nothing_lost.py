"""Interruptions, full disks, and files that are damaged or hostile."""

import resource
import shutil
import signal
import subprocess
import sys
import time

import anndata as ad
import numpy as np
import pytest
import yaml

import gsbcli
from gsbcli.datasets.spiral_to_moons import simulate_moons
from gsbcli.io.artifacts.record import FORMAT_VERSION
from gsbcli.training.checkpoint import Checkpoint

EXACT = ("--trainer", "none")
GSB = [sys.executable, "-m", "gsbcli"]


def weights(path):
    return gsbcli.load(path).uns["gsb_weights"]["weights"]


@pytest.fixture(scope="module")
def moons(saved):
    return saved(simulate_moons(2000, 0))


@pytest.fixture(scope="module")
def unbroken(gsb, moons):
    gsb("fit", moons, "-o", moons.with_name("model.h5ad"))
    return moons.with_name("model.h5ad")


@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL], ids=lambda sent: sent.name)
def test_resuming_after_a_signal_gives_the_unbroken_model(gsb, moons, unbroken, tmp_path, sent):
    model, checkpoint = tmp_path / "model.h5ad", tmp_path / "model.checkpoint.h5ad"
    # A test run in the background inherits an ignored SIGINT, which a terminal's does not.
    listen = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    with subprocess.Popen(
        [*GSB, "fit", moons, "-o", model], stderr=subprocess.PIPE, text=True, preexec_fn=listen
    ) as process:
        while not checkpoint.exists() and process.poll() is None:
            time.sleep(0.01)
        process.send_signal(sent)
        said = process.stderr.read()
    assert process.returncode and not model.exists() and (sent == signal.SIGKILL or "--resume" in said)
    gsb.fails("fit", moons, "--resume", "--noise", 0.2, "-o", model, says=["other settings", "noise"])
    assert "Resuming" in gsb("fit", moons, "--resume", "-o", model).err
    np.testing.assert_array_equal(weights(model), weights(unbroken))
    assert not checkpoint.exists()


@pytest.mark.parametrize("trainer", ["matching", "likelihood"])
@pytest.mark.parametrize("rounds", [1, 2, 3])
def test_any_round_can_be_resumed_but_not_on_other_data(monkeypatch, tmp_path, trainer, rounds):
    brief = {
        "width": 32,
        "pretrain_steps": 150,
        "inner_steps": 30,
        "outer_iterations": 1,
        "learning_rate": 0.01,
    }
    config = {"noise": 1, "fit": {"trainer": trainer, "likelihood": brief, "matching": {"max_steps": 200}}}
    cells, path, save = simulate_moons(2000, 0), tmp_path / "checkpoint.h5ad", Checkpoint.save

    def stop(self, state):
        if state.rounds_done == rounds:
            save(self, state)
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Checkpoint, "save", stop)
        gsbcli.fit(cells, checkpoint=path, config=config)
    with pytest.raises(gsbcli.GsbError, match="other data"):
        gsbcli.fit(simulate_moons(2000, 1), checkpoint=path, resume=True, config=config)
    resumed, whole = (
        gsbcli.fit(cells, checkpoint=path, resume=True, config=config),
        gsbcli.fit(cells, config=config),
    )
    np.testing.assert_array_equal(*(model.uns["gsb_weights"]["weights"] for model in (resumed, whole)))
    assert resumed.uns["gsb_history"].equals(whole.uns["gsb_history"])


def test_run_repeats_only_the_steps_that_a_change_touches(gsb, saved, tmp_path, monkeypatch):
    monkeypatch.setattr("gsbcli.cli.chain.report", lambda _, page, __: page.write_text("gsb report</title>"))
    call = ["demo", "-o", tmp_path, "--n-cells", 200, "--n-genes", 40, *EXACT]
    small = {"evaluate": {"max_cells": 20}, "fates": {"samples": 2}, "preprocess": {"n_components": 4}}

    def done(*flags):
        said = gsb(*call, "--config", config, *flags).err.splitlines()
        return [line[3:] for line in said if line.startswith("== ") and "skipped" not in line]

    config = saved(small)
    assert len(done()) == 13 and done() == []
    (tmp_path / "metrics.yaml").write_text("cut")
    assert done() == ["evaluate"]
    everything = ["fit", "moments", "prior", "predict", "evaluate", "lineage", "fates", "drivers", "trends"]
    assert done("--noise", 1, "--no-validation") == [*everything, "report"]
    assert done("--noise", 1, "--no-validation", "--verbose") == []
    assert not (tmp_path / "validation.yaml").exists() and (tmp_path / "outdated_validation.yaml").exists()


@pytest.mark.parametrize("command", ["moments", "fit"])
def test_a_full_disk_leaves_the_earlier_file_whole(branching, tmp_path, command):
    output = tmp_path / "output"
    output.write_text("earlier")
    done = subprocess.run(
        [*GSB, command, branching / "cells.h5ad", *(EXACT if command == "fit" else ()), "-o", output],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000)),
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stdout) == (1, "") and "Could not write" in done.stderr, done.stderr
    assert "Traceback" not in done.stderr
    assert output.read_text() == "earlier" and list(tmp_path.iterdir()) == [output]


def test_bad_outputs_are_found_before_the_work(gsb, moons, tmp_path):
    (link := tmp_path / "link.h5ad").symlink_to(moons)
    (locked := tmp_path / "locked").mkdir(mode=0o555)
    before = moons.read_bytes()
    for output, says in (
        (link, "also an input"),
        (tmp_path / "no" / "m.h5ad", "does not exist"),
        (locked / "m.h5ad", "Cannot write"),
    ):
        assert "Fitting" not in gsb.fails("fit", moons, "-o", output, says=says, code=2).err
    assert moons.read_bytes() == before


def test_run_never_replaces_its_input(gsb, branching, tmp_path):
    shutil.copy(branching / "counts.h5ad", tmp_path / "cells.h5ad")
    gsb.fails("run", tmp_path / "cells.h5ad", "--time-key", "day", "-o", tmp_path, says="also an input")


def test_truncated_and_newer_files_have_their_own_messages(gsb, saved, moons, unbroken, tmp_path):
    moments, cut, output = tmp_path / "moments.yaml", tmp_path / "cut", tmp_path / "out"
    gsb("moments", moons, "-o", moments)
    for command, whole in (("predict", unbroken), ("prior", moments)):
        cut.write_bytes(whole.read_bytes()[: whole.stat().st_size // 2])
        gsb.fails(command, cut, "-o", output, says="truncated", code=1)
    newer = ad.read_h5ad(unbroken)
    newer.uns["gsb"]["format_version"] = 99
    gsb.fails("predict", saved(newer), "-o", output, says=["99", "newer gsb"])
    cut.write_text(moments.read_text().replace(f"format_version: {FORMAT_VERSION}", "format_version: 99"))
    gsb.fails("prior", cut, "-o", output, says=["99", "newer gsb"])
    content = yaml.safe_load(moments.read_text())
    content["snapshots"][0]["mean"] = [0] * 100_000
    gsb.fails("prior", saved(content), "-o", output, says=["100,000", "limit of 500"])


BOMB = "a0: &a0 [x, x, x, x, x, x, x, x]\n" + "".join(
    f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 8}]\n" for i in range(11)
)


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("seed: !!python/object/apply:os.mkdir [MARK]", "not valid YAML"),
        (BOMB, "limit of 200,000"),
        ("a: " + "[" * 100 + "]" * 100, "limit of 20"),
        ("#" * 2_000_000, "2,000,000 bytes"),
        ("fit: {trainr: none}", "Did you mean 'trainer'"),
        ("seed: 1\nseed: 2", "twice"),
    ],
    ids=["code", "aliases", "nesting", "size", "misspelt", "repeated"],
)
def test_a_hostile_or_mistaken_config_is_refused(gsb, moons, tmp_path, text, says):
    (config := tmp_path / "config.yaml").write_text(text.replace("MARK", str(tmp_path / "ran")))
    gsb.fails("fit", moons, "--config", config, "-o", tmp_path / "m.h5ad", says=says, code=2)
    assert list(tmp_path.iterdir()) == [config]
