import numpy as np
import pandas as pd
import pytest

from hypersindy import HyperSINDy

TEXT = (
    "dA = -ka*A*dt; dC = (ka*A - 0.1*C)*dt; A += dose; A(0) = 0; C(0) = 0; `<b>` ~ normal(C, 0.1)"
)


def exact(t, ka=1.0):
    def curve(since):
        return (np.exp(-0.1 * since) - np.exp(-ka * since)) * ka / (ka - 0.1) * (since > 0)

    return 10 * curve(t - 1) + 5 * curve(t - 8)


@pytest.fixture(scope="module")
def fitted():
    t = np.array([1, 1.5, 2, 4, 8, 9, 12, 20])
    table = pd.DataFrame({"t": t, "<b>": exact(t), "dose": np.nan})
    table.loc[[0, 4], "dose"] = 10, 5
    return HyperSINDy(known=TEXT).fit(table), table


def line(axes, label):
    return next(each for each in axes.lines if each.get_label() == label).get_xydata().T


def test_the_pictures_follow_the_model_between_the_rows(fitted):
    model, table = fitted
    figures = model.figures(table)
    assert list(figures) == ["fit", "unmeasured", "profiles"]
    t, curve = line(figures["fit"].axes[0], "model")
    assert (t[0], t[-1], len(t) > 100) == (0, 20, True)
    assert curve == pytest.approx(exact(t), abs=0.01)
    assert line(figures["unmeasured"].axes[0], "estimate")[1].max() == pytest.approx(10)
    ends = line(figures["profiles"].axes[0], "interval")[0]
    assert ends == pytest.approx(model.parameter_intervals()["ka"])


def test_the_page_has_the_users_lines_as_text(fitted, tmp_path):
    page = fitted[0].report(tmp_path).read_text()
    assert "&lt;b&gt;" in page
    assert "<b>" not in page
    assert "95% interval" in page
    assert "<span>+=</span>" in page


def test_a_later_table_is_read_as_the_fitted_one_was(fitted):
    model, table = fitted
    mean, _ = model.smooth(table[["dose", "<b>", "t"]])
    assert mean[:, 1] == pytest.approx(exact(table["t"]), abs=0.01)
