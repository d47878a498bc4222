import io

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from scipy import stats

import zfrail as zf
from zfrail import plots
from zfrail.plots.canvas import MAX_POINTS, detached_axes
from zfrail.plots.smoothing import lowess

# Read as mathematics, this name would be an error.
NAME = r"$\nosuch{$ <b>x</b>"
PLOTS = {
    "cox_snell": lambda fit, z, data, ax: plots.cox_snell(fit, ax=ax),
    "qq": lambda fit, z, data, ax: plots.qq(z, ax=ax),
    "theta_profile": lambda fit, z, data, ax: plots.theta_profile(fit, ax=ax),
    "named residuals": lambda fit, z, data, ax: plots.residuals(z, NAME, ax=ax),
    "named deviance": lambda fit, z, data, ax: plots.residuals(fit, NAME, kind="deviance", ax=ax),
    "named boxplots": lambda fit, z, data, ax: plots.boxplots(z, "id", ax=ax),
    "named histogram": lambda fit, z, data, ax: plots.pvalue_histogram(
        z.test("aov", by=NAME), ax=ax
    ),
    "named form": lambda fit, z, data, ax: plots.form(fit.form_test(NAME), ax=ax),
    "named schoenfeld": lambda fit, z, data, ax: plots.schoenfeld(fit, NAME, ax=ax),
    "named hazard_ratios": lambda fit, z, data, ax: plots.hazard_ratios(fit, ax=ax),
    "named cluster_effects": lambda fit, z, data, ax: plots.cluster_effects(fit, ax=ax),
    "named survival": lambda fit, z, data, ax: plots.survival(
        fit, data[:2].set_axis([f"_{NAME}", "b"]), ax=ax
    ),
}


@pytest.fixture
def ax():
    return detached_axes(1, 1)[0, 0]


@pytest.mark.parametrize("name", PLOTS)
def test_each_plot_returns_its_axes_keeps_text_as_text_and_changes_no_style(name, data, ax):
    data = data.rename(columns={"x": NAME}).assign(id=lambda d: NAME + d.id.astype(str))
    fit = zf.coxph(f"Surv(time, status) ~ `{NAME}` + z + frailty(id)", data)
    style = dict(matplotlib.rcParams)
    assert PLOTS[name](fit, fit.z_residuals(replicates=20, rng=1), data, ax) is ax
    ax.figure.savefig(io.BytesIO(), format="png")
    texts = [text.get_text() for text in ax.figure.findobj(matplotlib.text.Text)]
    assert any(NAME in text for text in texts) == name.startswith("named")
    assert dict(matplotlib.rcParams) == style
    assert not pyplot.get_fignums()


def test_what_is_drawn(fit, data):
    z, (first, second, third) = fit.z_residuals(rng=1), detached_axes(1, 3)[0]
    assert plots.qq(z, ax=first).lines[-1].get_ydata().tolist() == sorted(z.values[:, 0])
    events, censored = plots.residuals(z, "x", ax=second).lines[:2]
    assert events.get_xdata().tolist() == data.x[data.status == 1].tolist()
    assert censored.get_ydata().tolist() == z.values[data.status == 0, 0].tolist()
    pvalue = stats.f_oneway(*(z.values[data.s == s, 0] for s in range(3))).pvalue
    assert plots.boxplots(z, "s", ax=third).get_title() == f"Z-AOV p = {pvalue:.3f}"


@pytest.mark.parametrize(("n", "tolerance"), [(300, 1e-6), (30_000, 1e-3)])
def test_lowess_is_a_tricube_local_line(n, tolerance):
    rng = np.random.default_rng(0)
    x = rng.exponential(size=n)
    y = np.sin(x) + rng.normal(size=n)
    for centre, value in np.transpose(lowess(x, y))[::9]:
        distance = np.abs(x - centre) / np.sort(np.abs(x - centre))[2 * n // 3 - 1]
        weights = np.maximum(1 - distance**3, 0) ** 3
        assert value == pytest.approx(
            np.polyfit(x - centre, y, 1, w=weights**0.5)[1], abs=tolerance
        )


def test_many_rows_are_thinned_but_keep_their_extremes(ax):
    z = zf.coxph(zf.simulation.TRUE_MODEL, zf.simulation.simulate(500, 50, rng=1)).z_residuals(
        rng=1
    )
    drawn = np.concatenate([line.get_ydata() for line in plots.residuals(z, ax=ax).lines[:2]])
    assert len(drawn) < MAX_POINTS + 50
    assert (drawn.min(), drawn.max()) == (z.values.min(), z.values.max())


def test_models_side_by_side_on_a_new_figure(fit):
    axes = plots.compare_models({"one": fit, "two": fit}, "x", rng=1)
    pyplot.close(axes[0, 0].figure)
    assert axes.shape == (6, 2)
    assert [panel.get_xlabel() for panel in axes[2:, 1]] == ["linear predictor"] * 2 + ["x"] * 2


def test_plots_of_multilevel_and_penalised_fits(data):
    fit = zf.coxph("Surv(time, status) ~ pspline(x) + z + (1 + z | id) + (1 | s)", data)
    effects, ratios, drift, profile = detached_axes(1, 4)[0]
    plots.cluster_effects(fit, group="id", term="z", ax=effects)
    assert effects.lines[-1].get_xdata() == pytest.approx(
        np.exp(np.sort(fit.random_effects["id"].z)[::-1])
    )
    assert plots.hazard_ratios(fit, ax=ratios).lines[-1].get_xdata() == pytest.approx(
        np.exp([fit.coef.z])
    )
    assert "Multiple of" in plots.schoenfeld(fit, "pspline(x)", ax=drift).get_ylabel()
    assert fit.ph_test().df.to_dict() == {"pspline(x)": 1, "z": 1, "GLOBAL": 2}
    with pytest.raises(zf.OptionError, match=r"variance_components|variance_intervals"):
        plots.theta_profile(fit, ax=profile)
    one = zf.coxph("Surv(time, status) ~ x + (1 | id)", data)
    assert f"{one.theta:.3g}" in plots.theta_profile(one, ax=profile).get_title()
