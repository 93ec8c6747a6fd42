"""The variance that a table of local vols accrues over each time step of a solver or a path."""

import numpy as np

from fasthedge_kernels.crank_nicolson import Surface, read_vols
from fasthedge_kernels.jit import Floats, kernel


@kernel
def accrue(surface: Surface, edges: Floats, spots: Floats) -> Floats:
    """∫ vol² dt over each step between increasing `edges`, at spots shaped (steps, n)."""
    times, count, after = surface.times, spots.shape[1], 0
    cells, early, late = np.zeros(count, np.uint64), np.empty(count), np.empty(count)
    out = np.zeros(spots.shape)
    for step in range(len(out)):
        start = edges[step]
        read_vols(spots[step], surface, start, 1.0, cells, early)
        while start < edges[step + 1]:  # the vol is linear up to the table's next time
            while after < len(times) and times[after] <= start:
                after += 1
            end = min(edges[step + 1], times[after]) if after < len(times) else edges[step + 1]
            read_vols(spots[step], surface, end, 1.0, cells, late)
            for i in range(count):
                mean = (early[i] * (early[i] + late[i]) + late[i] * late[i]) / 3.0
                out[step, i] += (end - start) * mean
                early[i] = late[i]
            start = end
    return out
