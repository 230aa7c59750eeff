import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import pcs_array as pcs
from tests.samples import SMALL_GRID, assert_close, host, sample

PLOTS = [pcs.plot_path, pcs.plot_cv, pcs.plot_screen, pcs.plot_correlations]


def drawn(plot, result):
    ax = Figure().subplots()
    assert plot(result, ax=ax) is ax
    ax.figure.draw_without_rendering()
    return ax


def test_plots_show_the_models_numbers(on):
    model = pcs.fit(*map(on, sample()), **SMALL_GRID)
    path, cv, screen, heat = (drawn(plot, model) for plot in PLOTS)
    ends = sorted(line.get_ydata()[-1] for line in path.lines[:-1])
    assert_close(ends, np.sort(host(model.path.coef)[-1] * host(model.path.sd)))
    assert_close(cv.lines[1].get_ydata(), host(model.tuning.loss)[:, 1])
    cut = screen.lines[-1].get_ydata()[0]
    assert (screen.lines[0].get_ydata() >= cut).sum() == 15
    assert_close(heat.images[0].get_array().data, model.screen.screened_correlation)
    assert len(heat.lines[0].get_xdata()) == 2 * model.pairs.shape[0]


def test_names_stay_plain_text():
    X, y = sample()
    frame = pd.DataFrame(X).add_prefix(r"_$\oops{$")
    model, frequencies = pcs.fit(frame, y), pcs.selection_frequencies(frame, y, resamples=2)
    for plot, result in [
        (pcs.plot_path, model),
        (pcs.plot_correlations, model),
        (pcs.plot_frequencies, frequencies),
    ]:
        names = [
            text
            for text in drawn(plot, result).findobj(Text)
            if "oops" in text.get_text() and text.get_visible()
        ]
        assert len(names) >= 10
        assert not any(text.get_parse_math() for text in names)


@pytest.mark.parametrize("plot", PLOTS)
@pytest.mark.parametrize(
    "options",
    [{"lambda1": [0, 0.1]}, {"lambda1": 9, "paired": "none"}, {"screening": "soft"}],
    ids=str,
)
def test_unusual_models_can_be_drawn(plot, options):
    assert drawn(plot, pcs.fit(*sample(), cv=3, **options)).get_title()


def test_what_cannot_be_drawn():
    with pytest.raises(ValueError, match="both penalties were fixed"):
        pcs.plot_cv(pcs.fit(*sample(), lambda1=1, lambda2=1))
    with pytest.raises(TypeError, match=r"result of pcs\.fit"):
        pcs.plot_path(np.zeros(3))
