import itertools

import numpy as np
import pytest
import skfuzzy
from sampled_loop import feed, run_loop

from pycontrol import Fuzzy, SudhaFuzzy


def grades(shape, axis):
    """By scikit-fuzzy."""
    if isinstance(shape, list):
        return (skfuzzy.trimf if len(shape) == 3 else skfuzzy.trapmf)(axis, shape)
    if "centre" in shape:
        return skfuzzy.gaussmf(axis, shape["centre"], shape["width"])
    return np.interp(axis, shape["points"], shape["grades"])


def mamdani(rules, row_sets, column_sets, output_sets, axis, row, column):
    union = np.zeros_like(axis)
    for (i, first), (j, second) in itertools.product(enumerate(row_sets), enumerate(column_sets)):
        strength = min(grades(first, np.array([row]))[0], grades(second, np.array([column]))[0])
        if rules[i][j] and strength:
            union = np.fmax(union, np.fmin(strength, grades(output_sets[rules[i][j] - 1], axis)))
    return skfuzzy.defuzz(axis, union, "centroid")


def triangles(peaks):
    return [[*peaks[:1], *peaks, *peaks[-1:]][index : index + 3] for index in range(len(peaks))]


def test_sudhas_table_matches_scikit_fuzzy():
    levels = [11.5, 14.5, 19, 26, 34, 45.5, 59, 77.5, 95, 100]
    errors = [-10, -3, -1, -0.2, 0, 0.2, 0.5, 1, 3]
    flows = [[f - 10, f, f + 10] for f in (0, 20, 40, 70, 100, 130, 160, 195, 230, 270, 310)]
    at_zero_error = [3, 4, 5, 6, 7, 8, 9, 10, 11, 11]
    above = [[11] * 4] * 3 + [[9, 11, 11, 11]] * 2 + [[9, 10, 11, 11]] * 2 + [[10, 10, 11, 11]]
    above += [[11] * 4] * 2
    rules = [[1, 1, 1, 1, zero, *rest] for zero, rest in zip(at_zero_error, above, strict=True)]
    generator, axis = np.random.default_rng(0), np.linspace(-10, 320, 6601)
    for level, error in generator.uniform([8, -0.4], [104, 1.1], (25, 2)):
        row = np.clip(level, 11.5, 100)
        expected = mamdani(rules, triangles(levels), triangles(errors), flows, axis, row, error)
        flow = SudhaFuzzy().step(0, 1, (level + error) / 100, level / 100)
        assert flow * 1e6 == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize(
    ("middle", "tolerance"),
    [
        ([1, 4, 5, 9], 1e-4),
        ({"points": [1, 3, 4, 6, 9], "grades": [0, 0.9, 0.2, 0.7, 0]}, 1e-4),
        ({"centre": 5, "width": 1.2}, 3e-3),
    ],
)
def test_sets_of_any_shape_and_overlap_match_scikit_fuzzy(middle, tolerance):
    inputs = [[0, 0, 2, 7], middle, [3, 10, 10]]
    outputs = [[0, 0, 8], middle, [2, 7, 10, 10], [4, 4.5, 6]]
    rules = [[1, 4, 2], [2, 0, 3], [4, 3, 1]]
    fuzzy = Fuzzy(rules, measurement_sets=inputs, error_sets=inputs, output_sets=outputs)
    axis = np.linspace(0, 10, 2001)
    for level, error in [(0, 0), (10, 10), *np.random.default_rng(1).uniform(0, 10, (15, 2))]:
        expected = mamdani(rules, inputs, inputs, outputs, axis, level, error)
        assert fuzzy.step(0, 1, level + error, level) == pytest.approx(expected, abs=tolerance)


def test_the_output_holds_while_no_rule_fires():
    fuzzy = Fuzzy([1, 0], error_sets=[[0, 0, 1], [1, 2, 2]], output_sets=[[2, 3, 4]], bias=7)
    assert feed(fuzzy, [2, 0, 2], 0) == pytest.approx([7, 3, 3])


def test_rules_on_the_error_rate_and_the_output_rate_leave_no_offset():
    fuzzy = Fuzzy(
        [[1, 1, 2], [1, 2, 3], [2, 3, 3]],
        error_sets=[-2, 0, 2],
        error_rate_sets=[-0.3, 0, 0.3],
        output_rate_sets=[[-0.2, -0.1, 0], [-0.1, 0, 0.1], [0, 0.1, 0.2]],
        output_min=0,
        output_max=2,
    )
    _, level, output = run_loop(fuzzy, np.repeat([9, 3], 200))
    assert (output.max(), level[-1]) == pytest.approx((2, 3), abs=1e-3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rules": [1, 2, 1]}, "rules needs 2 entries, one for each of error_sets, not 3"),
        ({"rules": [1, 3]}, r"rules\[1\] must be an output set from 1 to 2"),
        ({"error_sets": [[0, 1], [0, 1, 2]]}, r"error_sets\[0\] must be 3 corners"),
        ({"error_sets": [[0, 2, 1], [0, 1, 2]]}, "from left to right"),
        ({"error_sets": None}, "at least one of"),
        ({"output_rate_sets": [0, 1]}, "either output_sets or output_rate_sets"),
    ],
)
def test_bad_rule_bases_are_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        Fuzzy(**{"rules": [1, 2], "error_sets": [0, 1], "output_sets": [0, 1], **changes})
