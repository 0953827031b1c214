"""The drift at the snapshots, in the data's coordinates and time."""

import numpy as np

from gsbcli.model.devices import find_device, on_device
from gsbcli.model.fitted import Model
from gsbcli.model.journey import chunks
from gsbcli.model.mean_path import shift, shift_rate


def drift_at(
    model: Model, number: int, time: float, cells: np.ndarray, backward: bool, device_name: str
) -> np.ndarray:
    """dx/dtime in interval `number`. The backward drift also points forward in time, as in the paper."""
    interval = model.intervals[number]
    reference, t, bend = interval.reference, interval.local(time), model.bends[number]
    cells = cells - shift(bend, t)
    u, q = reference.to_brownian(cells, t), 1 - reference.clock(t) if backward else reference.clock(t)
    if model.learned is None:
        drift = (interval.bridge.backward if backward else interval.bridge.forward).drift(u, q)
    else:
        from gsbcli.model.flow import Flow
        from gsbcli.model.network import Network

        learned, device = model.learned, find_device(device_name)
        frame = learned.frames[number][backward]
        network = Network(cells.shape[1], learned.width, learned.depth)
        flow = Flow(frame, network, on_device(learned.weights[number][int(backward)], device), [q])
        v = (u - frame.mean(0.5)) / frame.unit
        drift = frame.unit * np.concatenate(
            [flow.drift(on_device(v[rows], device), 0).cpu().numpy() for rows in chunks(len(v))]
        )
    return (
        reference.drift(cells, t, -drift if backward else drift) + shift_rate(bend, t)
    ) / interval.duration


def velocities(model: Model, device_name: str) -> np.ndarray:
    """Where each cell is heading; for the last snapshot, the direction that it came from, continued."""
    course = model.course
    result = np.empty_like(course.coordinates)
    for number, time in enumerate(course.snapshot_times):
        last = number == len(model.intervals)
        result[course.times == time] = drift_at(
            model, number - last, time, course.at(time), last, device_name
        )
    return result
