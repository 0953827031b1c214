"""Learn the networks of a model."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import pandas as pd
import torch

from gsbcli import parallel
from gsbcli.bridge.interval import Interval
from gsbcli.config.fitting import FitSettings
from gsbcli.config.section import Runtime
from gsbcli.data.course import SnapshotPair
from gsbcli.devices import find_device, seeded
from gsbcli.model.fitted import DriftNetworks
from gsbcli.model.network import Network
from gsbcli.training.checkpoint import Checkpoint
from gsbcli.training.loop import TrainingLoop
from gsbcli.training.problem import IntervalProblem
from gsbcli.training.state import HISTORY_COLUMNS, State
from gsbcli.training.trainers.base import Trainer
from gsbcli.training.trainers.likelihood import LikelihoodTrainer
from gsbcli.training.trainers.regression import Denoising, RegressionTrainer, Source

_WORTH_SPLITTING = 256  # the width from which one matrix product can keep several threads busy


def learn(
    intervals: list[Interval],
    ends: Callable[[int], SnapshotPair],
    fit: FitSettings,
    runtime: Runtime,
    checkpoint: Checkpoint | None,
    resume: bool,
) -> tuple[DriftNetworks, pd.DataFrame]:
    """The networks, and the history of their held-out losses."""
    name, device = fit.trainer, find_device(runtime.device)
    settings = getattr(fit, name)
    network = Network(len(intervals[0].source.mean), settings.width, settings.depth)
    state = checkpoint.open(resume) if checkpoint else None
    threads = parallel.thread_count(runtime.threads)
    count = parallel.workers_for(len(intervals), threads) if device.type == "cpu" else 1
    wide = max(network.width, network.n_dims) >= _WORTH_SPLITTING
    with parallel.workers(count, max(1, threads // count) if wide else 1) as workers:
        problems: list[IntervalProblem] = []
        if name != "score":
            problems = list(
                workers.map(
                    lambda i: IntervalProblem(i, intervals[i], ends(i), fit, runtime.seed, device),
                    range(len(intervals)),
                )
            )
        trainer: Trainer
        if name == "likelihood":
            trainer = LikelihoodTrainer(problems, network, settings)
        else:
            sources: Sequence[Source] = problems or [
                Denoising(intervals[0], ends(0).target, fit.validation_share, runtime.seed, device)
            ]
            trainer = RegressionTrainer(name, sources, network, settings)
        if state is None:
            directions, generator = 2 if problems else 1, seeded(torch.device("cpu"), runtime.seed)
            weights = network.initial_weights(len(intervals) * directions, generator)
            state = State.start(weights.view(len(intervals), directions, -1).numpy())
        learned = TrainingLoop(trainer, network, state, runtime.seed).run(
            workers, checkpoint.save if checkpoint else lambda _: None
        )
    bases = [
        [
            basis.for_prediction() if kept else replace(basis, covariances=None)
            for basis, kept in zip(problem.bases, flags, strict=True)
        ]
        for problem, flags in zip(problems, state.kept, strict=False)
    ]
    history = _history(state, intervals, backward_only=not problems)
    return DriftNetworks(network.width, network.depth, learned, bases), history


def _history(state: State, intervals: list[Interval], backward_only: bool) -> pd.DataFrame:
    rows = pd.DataFrame(state.history, columns=HISTORY_COLUMNS)
    spans = [intervals[int(number)] for number in rows["interval"]]
    columns = {
        "start": [span.start for span in spans],
        "end": [span.end for span in spans],
        "direction": ["backward" if side or backward_only else "forward" for side in rows["direction"]],
        "step": rows["step"].to_numpy(int),
        "held_out_loss": rows["held_out_loss"].to_numpy(),
        "final": rows["final"].to_numpy(bool),
    }
    return pd.DataFrame(columns, index=pd.Index([str(row) for row in rows.index], dtype=object))
