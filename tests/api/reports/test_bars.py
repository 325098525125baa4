import math

import pytest

from memdp_storm.api.reports.bars import Figures, bar_chart


@pytest.mark.parametrize("values", [(-16991, -9175), (1234567, 0.5), (-math.inf, 3)])
def test_the_labels_stay_within_the_axes(values):
    column = Figures(dict(zip("ab", values, strict=True)), {"worst case": min(values), "regret": 0})
    figure = bar_chart({"if known": column, "own": column}, "title", "reward", worst_is_largest=False)
    figure.draw_without_rendering()
    for panel in figure.axes:
        frame, boxes = panel.get_window_extent(), [label.get_window_extent() for label in panel.texts]
        assert boxes and all(frame.y0 <= box.y0 and box.y1 <= frame.y1 for box in boxes)
