import colorsys
from itertools import combinations

import numpy as np
import pytest
from matplotlib.colors import to_rgb

from combsig.maps import style

# Machado, Oliveira and Fernandes (2009), at full severity, on linear RGB.
SIGHTS = {
    "usual": np.eye(3),
    "protanopia": [[0.152286, 1.052583, -0.204868], [0.114503, 0.786281, 0.099216], [-0.003882, -0.048116, 1.051998]],
    "deuteranopia": [[0.367322, 0.860646, -0.227968], [0.280085, 0.672501, 0.047413], [-0.01182, 0.04294, 0.968881]],
    "tritanopia": [[1.255528, -0.076749, -0.178779], [-0.078411, 0.930809, 0.147602], [0.004733, 0.691367, 0.3039]],
}
TO_XYZ = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])


def cielab(colours, sight):
    rgb = np.array([to_rgb(colour) for colour in colours])
    linear = np.where(rgb > 0.04045, ((rgb + 0.055) / 1.055) ** 2.4, rgb / 12.92)
    x, y, z = np.cbrt((linear @ np.transpose(SIGHTS[sight])).clip(0, 1) @ TO_XYZ.T / TO_XYZ.sum(axis=1)).T
    return np.column_stack([116 * y - 16, 500 * (x - y), 200 * (y - z)])


@pytest.mark.parametrize("sight", SIGHTS)
@pytest.mark.parametrize("classes", [style.SATURATION, style.DELAY])
def test_classes_grow_darker_to_every_eye_and_so_in_grey(classes, sight):
    assert np.diff(cielab(classes.colours, sight)[:, 0]).max() < -6


@pytest.mark.parametrize("sight", SIGHTS)
def test_stages_can_be_told_apart(sight):
    lab = cielab(style.STAGES, sight)
    assert np.abs(np.diff(lab[:, 0])).min() > 15
    assert min(np.linalg.norm(a - b) for a, b in combinations(lab[:4], 2)) > 20


def test_no_stage_looks_like_an_amber_or_a_red_light():
    hues = [360 * colorsys.rgb_to_hsv(*bytes.fromhex(colour[1:]))[0] for colour in style.STAGES]
    assert all(90 < hue < 280 for hue in hues)  # from green, through blue, to violet


def test_a_limit_belongs_to_the_class_below():
    assert style.SATURATION.index([0, 0.5, 0.51, 1, 1.01, np.nan]).tolist() == [0, 0, 1, 3, 4, -1]


@pytest.mark.parametrize(
    ("largest", "values"), [(2300, [200, 500, 1000, 2000]), (1000, [100, 200, 500, 1000]), (0.7, [0.05, 0.1, 0.2, 0.5])]
)
def test_legend_values_are_round(largest, values):
    assert style.legend_values(largest) == pytest.approx(values)
