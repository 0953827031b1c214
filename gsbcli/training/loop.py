"""Train in rounds. Each interval stops when held-out cells stop gaining, then learns from all its cells."""

from collections.abc import Callable
from concurrent.futures import Executor

import numpy as np

from gsbcli.devices import on_device, seeded
from gsbcli.errors import ConvergenceError
from gsbcli.model.network import Network
from gsbcli.progress import track
from gsbcli.training.examples import HeldOutScore
from gsbcli.training.state import State
from gsbcli.training.trainers.base import Optimiser, Task, Trainer

_INTERVALS_PER_GPU_BATCH = 64
_CLEAR_IMPROVEMENT = 2e-4
_DIVERGED = 50.0


class TrainingLoop:
    def __init__(self, trainer: Trainer, network: Network, state: State, seed: int) -> None:
        self._trainer, self._network, self._state, self._seed = trainer, network, state, seed

    def run(self, workers: Executor, after_round: Callable[[State], None]) -> np.ndarray:
        """Returns the weights, all zero for a network that was set aside."""
        state = self._state
        size = 1 if self._trainer.device.type == "cpu" else _INTERVALS_PER_GPU_BATCH
        with track("Training", 1.0) as show:
            while len(active := state.active):
                list(workers.map(self._train, np.split(active, range(size, len(active), size))))
                state.rounds_done += 1
                watched = active[state.final_from[active] < 0]
                scored = list(workers.map(self._score, watched, state.memory[1, watched]))
                for interval, scores in zip(watched, scored, strict=True):
                    self._watch(interval, scores)
                after_round(state)
                show(self._share_done())
        return np.stack([self._finished(interval) for interval in range(len(state.best))])

    def _steps_done(self) -> int:
        return sum(map(self._trainer.steps, range(self._state.rounds_done)))

    def _train(self, intervals: np.ndarray) -> None:
        state, trainer, device = self._state, self._trainer, self._trainer.device
        number, steps = state.rounds_done, trainer.steps(state.rounds_done)
        clock = number + np.arange(steps) / max(steps, 1)
        shares = [
            trainer.rate(clock) if first < 0 else trainer.final_rate((clock - first) / (until - first))
            for first, until in zip(state.final_from[intervals], state.final_until[intervals], strict=True)
        ]
        rates = trainer.settings.learning_rate * np.repeat(np.transpose(shares), state.best.shape[1], axis=1)
        memory = on_device(state.memory[:, intervals], device)
        optimiser = Optimiser(
            memory.flatten(1, 2), on_device(rates[..., None], device), self._steps_done(), trainer.settings
        )
        trainer.train(optimiser, [self._task(interval) for interval in intervals], number)
        state.memory[:, intervals] = memory.cpu().numpy()

    def _task(self, interval: int) -> Task:
        state, key = self._state, (self._seed, interval, self._state.rounds_done + 1)
        streams = seeded(self._trainer.device, *key), np.random.default_rng(key)
        return Task(interval, state.final_from[interval] >= 0, state.best_round[interval], *streams)

    def _score(self, interval: int, weights: np.ndarray) -> list[HeldOutScore]:
        trainer = self._trainer
        scores = trainer.held_out[interval].score(self._network, on_device(weights, trainer.device))
        if not all(score.raw_loss < _DIVERGED for score in scores):
            worst = np.max([score.raw_loss for score in scores])
            raise ConvergenceError(
                f"Training diverged in interval {interval + 1}: by step {self._steps_done():,} its held-out "
                f"loss was {worst:.3g} times that of the untrained model.\n"
                f"Lower fit.{trainer.name}.learning_rate (now {trainer.settings.learning_rate:g}) in the "
                "config, raise `noise=`, or use `trainer='none'`."
            )
        return scores

    def _watch(self, interval: int, scores: list[HeldOutScore]) -> None:
        state, trainer = self._state, self._trainer
        average = state.memory[1, interval]
        for side, score in enumerate(scores):
            self._note(interval, side, self._steps_done(), score.raw_loss, final=False)
            network = interval, side
            if score.loss < state.best_loss[network] - _CLEAR_IMPROVEMENT:
                state.best_round[interval] = state.rounds_done
            if score.loss < state.best_loss[network]:
                state.best[network], state.best_loss[network] = average[side], score.loss
                state.trust[network], state.evidence[network] = score.trust, score.evidence
        if state.rounds_done >= self._last_watched_round(interval):
            worth_it = state.kept[interval].any()
            state.final_from[interval] = state.rounds_done
            state.final_until[interval] = state.rounds_done + worth_it * trainer.final_rounds(
                state.best_round[interval]
            )
            state.memory[:2, interval] = state.best[interval]
            state.memory[2, interval] = 0

    def _last_watched_round(self, interval: int) -> int:
        # A run that has been gaining for long gains slowly, and deserves more patience.
        best = int(self._state.best_round[interval])
        return min(self._trainer.rounds, best + max(self._trainer.patience, best // 4))

    def _share_done(self) -> float:
        state = self._state
        ends = [
            until
            if first >= 0
            else self._last_watched_round(i) + self._trainer.final_rounds(state.best_round[i])
            for i, (first, until) in enumerate(zip(state.final_from, state.final_until, strict=True))
        ]
        return float(np.minimum(ends, state.rounds_done).sum() / np.sum(ends))

    def _finished(self, interval: int) -> np.ndarray:
        state = self._state
        candidates = np.stack([state.memory[1, interval], state.best[interval]])
        candidates[..., self._network.last_layer] *= state.trust[interval, :, None].astype(np.float32)
        weights = np.zeros_like(candidates[0])
        steps = sum(map(self._trainer.steps, range(state.final_until[interval])))
        for side, score in enumerate(self._score(interval, candidates[0])):
            loss = 1.0
            if state.kept[interval, side]:
                # The final rounds saw the held-out cells, which can now veto them but not vouch for them.
                loss = state.best_loss[interval, side]
                weights[side] = candidates[int(score.raw_loss > min(loss + 0.1 * (1 - loss), 1)), side]
            self._note(interval, side, steps, loss, final=True)
        return weights

    def _note(self, interval: int, side: int, step: int, loss: float, final: bool) -> None:
        self._state.history = np.vstack([self._state.history, [interval, side, step, loss, final]])
