"""What a step from one snapshot to the next costs: its length, and its change of label.

One type turns into another through intermediate cells, and some snapshot usually catches them. So labels
that hardly ever neighbour each other, at any time, are an unlikely step, however near their centres are.
That is the cost with trusted or loose proportions. By default, the lineage graph sets it.
"""

from dataclasses import dataclass

import numpy as np

from gsbcli.neighbours import subsample
from gsbcli.transport.landmarks import Landmarks, nearest_landmarks
from gsbcli.transport.sinkhorn import spread_of

USUAL_NOISE_PER_DIMENSION = 0.1  # so s² is a tenth of the total variance
_SHARPEST_SPREAD = 1000.0  # of the log kernel; the coupling is then as good as unregularised
_NEIGHBOURS = 15
_MOST_LANDMARKS = 6000
_TOUCHING = 0.1  # the share of the smaller label's neighbours at which two labels are one continuum
_MOST_SEPARATION = 5.0


def usual_noise(n_dims: int) -> float:
    return float(f"{USUAL_NOISE_PER_DIMENSION * n_dims:.6g}")


@dataclass(frozen=True)
class Cost:
    noise: float
    of_labels: np.ndarray  # (codes, codes): of each change of label, in nats at the usual noise; ∞ bars

    def log_kernel(self, source: Landmarks, target: Landmarks) -> np.ndarray:
        """−(‖x + shift − y‖²/2 + the cost of the change of label) / s², up to a term of each row."""
        variance = (source.variance + target.variance) / 2 or 1.0
        origin = target.shares @ target.centres
        x, y = source.centres + shared_shift(source, target) - origin, target.centres - origin
        logits = (x @ y.T - (np.square(y).sum(axis=1) + target.spreads) / 2) / variance
        logits -= USUAL_NOISE_PER_DIMENSION * self.of_labels[np.ix_(source.codes, target.codes)]
        return np.asarray(logits / max(self.noise / x.shape[1], spread_of(logits) / _SHARPEST_SPREAD))


def shared_shift(source: Landmarks, target: Landmarks) -> np.ndarray:
    """How all cells move together. It is taken within labels, since uneven sampling also moves a mean."""
    ends, steps, weights = (source, target), [], []
    for code in np.intersect1d(source.codes, target.codes):
        shares = [end.shares * (end.codes == code) for end in ends]
        before, after = (one @ end.centres / one.sum() for one, end in zip(shares, ends, strict=True))
        steps.append(after - before)
        weights.append(min(one.sum() for one in shares))
    if not steps:
        return np.asarray(target.shares @ target.centres - source.shares @ source.centres)
    return np.asarray(np.average(steps, axis=0, weights=weights))


def label_separation(snapshots: list[Landmarks], n_codes: int, rng: np.random.Generator) -> np.ndarray:
    """(codes, codes): minus the log of how much two labels touch in the nearest-neighbour graph.

    This is the connectivity of PAGA (Wolf et al. 2019), scaled by the smaller label. The last code, which is
    no label, touches all.
    """
    places, codes = (
        np.concatenate([getattr(one, part) for one in snapshots]) for part in ("places", "codes")
    )
    few = subsample(len(codes), _MOST_LANDMARKS, rng)
    places, codes, edges = places[few], codes[few], np.zeros((n_codes, n_codes))
    nearest = nearest_landmarks(places[:, :-1], places, _NEIGHBOURS + 1)
    others = nearest != np.arange(len(few))[:, None]
    others[others.all(axis=1), -1] = False  # a wide landmark need not be among its own nearest
    np.add.at(edges, (codes[np.nonzero(others)[0]], codes[nearest[others]]), 1)
    edges = (edges + edges.T) / 2
    degrees = edges.sum(axis=1).clip(min=1)
    # Half an edge is added, because a few cells without a shared neighbour prove little.
    touching = (edges + 0.5) / np.minimum.outer(degrees, degrees) / _TOUCHING
    separation = (-np.log(touching)).clip(0, _MOST_SEPARATION)
    np.fill_diagonal(separation, 0)
    separation[-1] = separation[:, -1] = 0
    return np.asarray(separation)
