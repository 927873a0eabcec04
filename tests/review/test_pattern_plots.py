import io

import pytest
from matplotlib.figure import Figure

from sonoquake import methods
from sonoquake.learning.model import Model
from sonoquake.review.pattern_plots import draw_match, draw_place, has_map, has_patterns
from tests.support.sonograms import ONSET, examples, record

AWKWARD = r"_$\nosuch$"


def model_of(method):
    return Model(methods.classifier(method).fit(examples(labels={"slow": AWKWARD}), {}, 0))


@pytest.mark.parametrize("method", ["sonogram", "sonogram-binary"])
def test_a_sonogram_is_drawn_beside_its_pattern(method):
    figure, model = Figure(), model_of(method)
    data, pattern = figure.subplots(1, 2)
    assert (has_patterns(model), has_map(model)) == (True, False)
    assert draw_match(data, pattern, record("slow", 7), ONSET, model)
    assert pattern.get_title().startswith(f"{AWKWARD}: fit 0.")
    assert data.images[0].get_extent() == pattern.images[0].get_extent()
    figure.savefig(io.BytesIO())


@pytest.mark.parametrize(("end", "images"), [(70, 1), (0.1, 0)])
def test_without_a_model_the_sonogram_stands_alone(end, images):
    data, pattern = Figure().subplots(1, 2)
    assert not draw_match(data, pattern, record("slow", 7).cut(0, end), ONSET, None)
    assert (len(data.images), pattern.get_visible()) == (images, False)


def test_the_star_is_on_the_winning_node():
    figure, model, window = Figure(), model_of("som"), record("slow", 7)
    axes = figure.subplots()
    assert draw_place(axes, [(window, ONSET), (window.cut(0, 1), ONSET)], model)
    assert axes.lines[-1].get_xydata().tolist() == [model.classify(window, ONSET).evidence["node"][::-1]]
    assert AWKWARD in [text.get_text() for text in axes.get_legend().get_texts()]
    figure.savefig(io.BytesIO())
