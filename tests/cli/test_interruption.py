"""Ctrl-C stops a command wherever it falls."""

import os
import signal
import subprocess
import sys

import anndata as ad
import numpy as np
import pytest

import gsbcli
from gsbcli.io.artifacts import hdf5

COMMAND = """
import hashlib, os, signal, sys, time, weakref
from pathlib import Path
from gsbcli.cli.command import _explained
from gsbcli.cli.interruption import advice_if_interrupted
from gsbcli.files import new_folders, writing
import typer

signal.signal(signal.SIGINT, signal.default_int_handler)  # a test run in the background ignores it

def press(number=signal.SIGINT):
    signal.raise_signal(number)

def work():
    for _ in range(2000):
        time.sleep(0.01)

def in_a_callback():
    weakref.finalize(set(), press)
    work()

def under_a_bare_except():
    try:
        press()
    except BaseException:
        pass
    work()

def turned_into_another_error():
    try:
        press()
    except BaseException:
        pass
    raise ImportError

def in_compiled_code():
    import threading
    threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
    hashlib.pbkdf2_hmac("sha256", b"", b"", 2**31 - 1)

def as_the_terminal_closes():
    signal.getsignal(signal.SIGHUP) == signal.SIG_IGN or press(signal.SIGHUP)
    press()

try:
    with _explained(False), advice_if_interrupted(lambda: "Go on so."), new_folders(Path("new")):
        with advice_if_interrupted(lambda: "Not so."), writing(Path("new/output")) as temporary:
            temporary.touch()
            globals()[sys.argv[1]]()
except typer.Exit as ending:
    sys.exit(ending.exit_code)
"""


@pytest.mark.parametrize(
    "where",
    [
        "in_a_callback",
        "under_a_bare_except",
        "turned_into_another_error",
        "in_compiled_code",
        "as_the_terminal_closes",
    ],
)
def test_an_interrupt_is_never_lost(tmp_path, where):
    done = subprocess.run(
        [sys.executable, "-c", COMMAND, where], cwd=tmp_path, capture_output=True, text=True, timeout=120
    )
    assert (done.returncode, done.stderr) == (1, "Error: Interrupted. No partial file was left.\nGo on so.\n")
    assert not list(tmp_path.iterdir())


def test_an_interrupt_inside_hdf5_waits_until_it_is_safe(monkeypatch, tmp_path):
    write, finished = hdf5._PatientFile.write, []

    def interrupted_write(self, data):
        if not finished:
            os.kill(os.getpid(), signal.SIGINT)
        finished.append(write(self, data))
        return finished[-1]

    monkeypatch.setattr(hdf5._PatientFile, "write", interrupted_write)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            gsbcli.save(ad.AnnData(np.ones((500, 500))), tmp_path / "cells.h5ad")
    finally:
        signal.signal(signal.SIGINT, previous)
    assert finished and not list(tmp_path.iterdir())
