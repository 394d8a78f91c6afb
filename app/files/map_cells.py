"""Turns the places in an earthquake catalogue into nodes: square cells of latitude and longitude."""

import re

import numpy as np
import pyarrow as pa

from detectors.parts import Floats

DEFAULT_CELL_SIZE = 0.5
# QuakeML's kinds of event that are not earthquakes, the short codes of US networks, and withdrawn entries.
NOT_EARTHQUAKES = re.compile(
    "blast|explosion|quarry|sonic|collapse|crash|slide|avalanche|meteor|thunder|acoustic|ice.?quake|rock.?burst|"
    "not.existing|not.reported|other.event|anthropogenic|deleted|rejected|duplicate|"
    "^(qb|ex|nt|sn|sh|th|ls|bc|[ks][hmnx])$",
    re.IGNORECASE,
)


def cell_names(latitudes: Floats, longitudes: Floats, size: float) -> pa.Array:
    """Each place's cell, named after its centre, such as 17.75N_66.75W. Null for a place that is not on Earth."""
    is_valid = (np.abs(latitudes) <= 90) & (longitudes >= -180) & (longitudes <= 360)
    longitudes = np.where(longitudes >= 180, longitudes - 360, longitudes)
    places = np.where(is_valid, [np.minimum(latitudes, 90 - 1e-6), longitudes], 0.0)
    # Rounding keeps a place on a border, such as 0.3 with cells of 0.1, on the side it is written on.
    rows, columns = np.floor(np.round(places / size, 9))
    cells, indices = np.unique(rows + 1j * columns, return_inverse=True)
    names = [f"{_centre(cell.real, size, 'NS')}_{_centre(cell.imag, size, 'EW')}" for cell in cells]
    return pa.array(names, pa.string()).take(pa.array(indices, mask=~is_valid))


def _centre(index: float, size: float, sides: str) -> str:
    degrees = (index + 0.5) * size
    return f"{abs(degrees):.10g}{sides[int(degrees < 0)]}"
