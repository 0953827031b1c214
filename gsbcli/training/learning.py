"""Learn the networks of a model."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import pandas as pd
import torch

from gsbcli import console, parallel
from gsbcli.bridge.interval import Interval
from gsbcli.config.schema import Config
from gsbcli.io.course import Ends
from gsbcli.model.devices import find_device, seeded
from gsbcli.model.fitted import Learned
from gsbcli.model.network import Network
from gsbcli.training.checkpoint import Checkpoint
from gsbcli.training.denoising import Denoising
from gsbcli.training.likelihood import LikelihoodTrainer
from gsbcli.training.loop import Loop
from gsbcli.training.matching import RegressionTrainer, Source
from gsbcli.training.problem import Problem
from gsbcli.training.state import HISTORY_COLUMNS, State
from gsbcli.training.trainer import Trainer

_WORTH_SPLITTING = 256  # the width from which one matrix product can keep several threads busy


def learn(
    intervals: list[Interval],
    ends: Callable[[Interval], Ends],
    config: Config,
    checkpoint: Checkpoint | None,
    resume: bool,
) -> tuple[Learned, pd.DataFrame]:
    """The networks, and the history of their held-out losses."""
    name, device = config.fit.trainer, find_device(config.device)
    settings = getattr(config.fit, name)
    network = Network(len(intervals[0].source.mean), settings.width, settings.depth)
    state = checkpoint.open(resume) if checkpoint else None
    threads = parallel.thread_count(config.threads)
    count = min(threads, len(intervals)) if device.type == "cpu" else 1
    wide = max(network.width, network.n_dims) >= _WORTH_SPLITTING
    with parallel.workers(count, threads // count if wide else 1) as workers:
        problems: list[Problem] = []
        if name != "score":
            problems = list(
                workers.map(
                    lambda i: Problem(i, intervals[i], ends(intervals[i]), config, device),
                    range(len(intervals)),
                )
            )
        trainer: Trainer
        if name == "likelihood":
            trainer = LikelihoodTrainer(problems, network, settings)
        else:
            sources: Sequence[Source] = problems or [
                Denoising(intervals[0], ends(intervals[0]).target, config, device)
            ]
            trainer = RegressionTrainer(name, sources, network, settings)
        if state is None:
            directions, generator = 2 if problems else 1, seeded(torch.device("cpu"), config.seed)
            weights = network.initial_weights(len(intervals) * directions, generator)
            state = State.start(weights.view(len(intervals), directions, -1).numpy())
        learned = Loop(trainer, network, state, config.seed).run(
            workers, checkpoint.save if checkpoint else lambda _: None
        )
    frames = [
        [
            frame.for_prediction() if kept else replace(frame, covariances=None)
            for frame, kept in zip(problem.frames, flags, strict=True)
        ]
        for problem, flags in zip(problems, state.kept, strict=False)
    ]
    history = _history(state, intervals, backward_only=not problems)
    _show_gains(
        history, "the Gaussian bridge" if problems and config.fit.gaussian_prior else "the untrained model"
    )
    return Learned(network.width, network.depth, learned, frames), history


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


def _show_gains(history: pd.DataFrame, start: str) -> None:
    rows = [
        (
            f"{row.start:g} to {row.end:g}",
            row.direction,
            row.step,
            f"{1 - row.held_out_loss:.1%} lower loss"
            if row.held_out_loss < 1
            else f"none beyond chance: kept {start}",
        )
        for row in history[history["final"]].itertuples()
    ]
    console.table(
        f"What training gained on held-out cells, against {start}:",
        ("interval", "direction", "steps", "gain"),
        rows,
    )
