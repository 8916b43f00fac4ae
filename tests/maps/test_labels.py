from itertools import combinations

import numpy as np
import pytest
import shapely

from combsig.maps.frame import blank_axes
from tests.maps.looking import MAPS, rendered


@pytest.mark.parametrize("draw", MAPS)
def test_no_labels_collide(town_result, draw):
    ax = draw(town_result, blank_axes(), labels="all")
    rendered(ax)
    boxes = []
    for label in (label for label in ax.texts if label.get_gid() == "label"):
        angle, centre = label.get_rotation(), ax.transData.transform(label.get_position())
        label.set_rotation(0)
        half = np.array([label.get_window_extent().width, label.get_fontsize()]) / 2
        boxes.append(shapely.affinity.rotate(shapely.box(*(centre - half), *(centre + half)), angle))
    assert len(boxes) > 10
    assert not any(a.intersects(b) for a, b in combinations(boxes, 2))
