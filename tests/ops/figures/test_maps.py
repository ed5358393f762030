import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from nilometer.figures import palette
from nilometer.figures.coasts import outlines
from nilometer.figures.fan import fan
from nilometer.figures.maps import tercile_map
from nilometer_plugins.api import Flag
from tests.ops.bulletin.issues import outlook, river


def test_each_cell_has_the_colour_of_its_chances():
    dry, _, wet = palette.tercile_ramps("precipitation")
    cells = [
        ([0.45, 0.3, 0.25], 0, {dry[0]}),
        ([0.85, 0.1, 0.05], 0, {dry[4]}),
        ([0.2, 0.2, 0.6], 0, {wet[2]}),
        ([0.35, 0.33, 0.32], 0, {"#ffffff"}),
        ([0.1, 0.1, 0.8], Flag.TOO_DRY, {palette.TOO_DRY}),
        ([0.1, 0.1, 0.8], Flag.NO_SKILL, None),
    ]
    chances, flags, colours = zip(*cells, strict=True)
    grid = {"lat": [-45.0, -44.0], "lon": [-130.0, -129.0, -128.0]}  # open sea
    canvas = FigureCanvasAgg(Figure())
    tercile_map(outlook(chances, flag=list(flags), sites=grid), 0).draw(axes := canvas.figure.add_subplot())
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1] / 255
    for place, expected in zip([(x, y) for y in grid["lat"] for x in grid["lon"]], colours, strict=True):
        x, y = axes.transData.transform(place).astype(int)
        found = {to_hex(pixel) for pixel in pixels[y, x - 8 : x + 8]}
        assert found == expected if expected else len(found) > 1 and wet[4] not in found


@pytest.mark.parametrize(("lon", "lat"), [(18.47, -34.35), (-5.7, 50.06), (354.3, 50.06), (180.1, -16.8)])
def test_coasts_pass_known_capes_in_either_convention(lon, lat):
    """Cape Point, Land's End, and Taveuni on the date line."""
    points = np.concatenate(outlines("coasts", lon - 3, lat - 3, lon + 3, lat + 3))
    assert np.hypot(*(points - (lon, lat)).T).min() < 0.1


def test_the_world_has_no_seams():
    steps = np.concatenate([abs(np.diff(line, axis=0)) for line in outlines("coasts", -180, -90, 180, 90)])
    assert not ((steps[:, 0] == 0) & (steps[:, 1] > 3)).any()


def test_a_threshold_far_out_of_reach_does_not_flatten_the_chart():
    labels = [key.label for key in fan(river(0.0), 1, None).key]
    assert ("“alert” level" in labels, "“flood” level" in labels) == (True, False)
