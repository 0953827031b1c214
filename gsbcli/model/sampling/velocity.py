"""The drift at the snapshots, in the data's coordinates and time."""

import numpy as np

from gsbcli.devices import find_device, on_device
from gsbcli.model.detours import DetourField
from gsbcli.model.fitted import Model
from gsbcli.model.mean_path import shift, shift_rate
from gsbcli.model.sampling.paths import chunks


def drift_at(
    model: Model, number: int, time: float, cells: np.ndarray, backward: bool, device_name: str
) -> np.ndarray:
    """dx/dtime in interval `number`. The backward drift also points forward in time, as in the paper."""
    interval = model.intervals[number]
    reference, t, bend = interval.reference, interval.local(time), model.bends[number]
    cells, curving = cells - shift(bend, t), shift_rate(bend, t)
    if model.detours:
        field = DetourField(model.detours[number])
        cells = np.concatenate([field.straight(cells[rows], t) for rows in chunks(len(cells))])
        curving = curving + np.concatenate([field.rate(cells[rows], t) for rows in chunks(len(cells))])
    u, q = reference.to_brownian(cells, t), 1 - reference.clock(t) if backward else reference.clock(t)
    if model.networks is None:
        drift = (interval.bridge.backward if backward else interval.bridge.forward).drift(u, q)
    else:
        from gsbcli.model.network import Network
        from gsbcli.model.sampling.sde import SdeIntegrator

        networks, device = model.networks, find_device(device_name)
        basis = networks.bases[number][backward]
        network = Network(cells.shape[1], networks.width, networks.depth)
        integrator = SdeIntegrator(
            basis, network, on_device(networks.weights[number][int(backward)], device), [q]
        )
        v = (u - basis.mean(0.5)) / basis.unit
        drift = basis.unit * np.concatenate(
            [integrator.drift(on_device(v[rows], device), 0).cpu().numpy() for rows in chunks(len(v))]
        )
    return (reference.drift(cells, t, -drift if backward else drift) + curving) / interval.duration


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
