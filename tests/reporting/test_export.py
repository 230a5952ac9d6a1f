import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from likecal.arviz_compat import arviz, write_netcdf
from likecal.reporting import export
from tests.reporting import studies

USUAL = {"posterior", "prior", "posterior_predictive", "observed_data", "constant_data", "sample_stats"}
USUAL |= {"weighted_runs"}
EMULATED = {"emulator_chains", "emulator_stats"}


def groups(data):
    names = data.children if isinstance(data, xr.DataTree) else data.groups()
    return {name: data[name].to_dataset() if isinstance(data, xr.DataTree) else data[name] for name in names}


def round_trip(data, folder):
    write_netcdf(data, folder / "posterior.nc")
    return arviz().from_netcdf(folder / "posterior.nc")


@pytest.fixture(scope="module")
def loaded(tmp_path_factory):
    return round_trip(studies.awkward().to_arviz(), tmp_path_factory.mktemp("export"))


def test_awkward_names_survive_both_writers(loaded, tmp_path):
    data = studies.awkward().to_arviz()
    data.to_netcdf(str(tmp_path / "own.nc"))
    for copy in loaded, arviz().from_netcdf(tmp_path / "own.nc"):
        assert set(groups(copy)) == USUAL | EMULATED | {"predictions"}
        for name, group in groups(data).items():
            xr.testing.assert_identical(groups(copy)[name], group)
        assert copy.attrs["ess"] == studies.awkward().ess


def test_names_labels_and_types(loaded):
    found = groups(loaded)
    originals = {name: variable.attrs["long_name"] for name, variable in found["posterior"].items()}
    assert originals == {"β [per day]": "β [per day]", "a_b": "a_b", "a_b_2": "a/b", "draw_2": "draw"}
    assert found["posterior"]["draw_2"].dtype.kind == "i"
    assert found["constant_data"]["size"] == 7
    cases = found["observed_data"]["cases_100k"]
    assert cases.to_series().to_dict() == {"0/4": 5, "5 $ 9 $^": 11, "≥ 10": 22, studies.SCRIPT: 31}
    assert found["observed_data"]["β [per day]"].to_series().to_dict() == {"x": 4, "x (2)": 5, "y": 11}
    assert (found["posterior_predictive"]["β [per day]"].sum("β [per day]_cell") == 20).all()
    assert found["constant_data"]["cases_100k_trials"].values.tolist() == [60] * 4


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(st.lists(st.text(min_size=1, max_size=4) | st.sampled_from(["draw", "a/", "a_", "a__2", "."]), unique=True))
def test_any_names_can_be_stored(tmp_path_factory, names):
    legal, path = export._netcdf_names(names, set(export.RESERVED)), tmp_path_factory.mktemp("names") / "names.nc"
    xr.Dataset({new: ("draw", [place]) for place, new in enumerate(legal.values())}).to_netcdf(path, engine="h5netcdf")
    with xr.open_dataset(path, engine="h5netcdf") as stored:
        assert [stored[legal[name]].item() for name in names] == list(range(len(names)))


def test_the_weighted_sample_stands_beside_the_draws(loaded):
    posterior, found = studies.awkward(), groups(loaded)
    runs, ids = found["weighted_runs"], found["sample_stats"]["run_id"]
    np.testing.assert_array_equal(runs["importance_weight"], posterior.weights)
    np.testing.assert_array_equal(runs["a_b_2"], posterior.points["a/b"])
    np.testing.assert_array_equal(runs["a_b"].sel(run_id=ids), found["posterior"]["a_b"])
    np.testing.assert_array_equal(posterior._record.history.inputs[runs["run_id"], 2], runs["a_b"])
    assert found["sample_stats"].attrs["pareto_k"] == posterior.pareto_k


def test_r_hat_is_given_only_for_real_chains(loaded):
    found = groups(loaded)
    assert found["posterior"].sizes["chain"] == 1
    assert found["emulator_chains"].attrs["uncorrected"] == found["emulator_stats"].attrs["uncorrected"] == 1
    expected = arviz().rhat(found["emulator_chains"])["a_b"].item()
    assert found["emulator_stats"]["r_hat"].sel(input="a_b").item() == pytest.approx(expected)


def test_arviz_does_not_count_repeats_as_new_draws():
    posterior = studies.wide()
    ess = arviz().ess(groups(posterior.to_arviz())["posterior"], method="mean").to_dataarray().median().item()
    assert posterior.ess < 100  # of 1,000 draws
    assert ess == pytest.approx(posterior.ess, rel=0.35)


def test_draws_and_predictions_have_the_exact_distributions():
    """y = 1.25 x is observed as 0.5 ± 0.1, so x is N(0.4, 0.08²) and a new observation is N(0.5, 2 × 0.1²)."""
    posterior = studies.single()
    found = groups(posterior.to_arviz())
    for values, mean, sd in (
        (found["posterior"]["x0"], 0.4, 0.08),
        (found["posterior_predictive"]["y"], 0.5, 0.1 * np.sqrt(2)),
        (found["prior"]["x0"], 0.5, np.sqrt(1 / 12)),
    ):
        assert abs(values.mean() - mean) < 4 * sd / np.sqrt(posterior.ess)
        assert abs(values.std() - sd) < 4 * sd / np.sqrt(2 * posterior.ess)
    exact = stats.norm.logpdf(0.5, 1.25 * found["posterior"]["x0"], 0.1)
    np.testing.assert_allclose(found["sample_stats"]["run_log_likelihood"], exact, atol=1e-9)


def test_a_reweighted_posterior_exports_its_own_prior_and_data():
    found = groups(studies.single().reweight(priors={"x0": (0.3, 0.5)}, observed={"y": 0.52}).to_arviz())
    assert stats.kstest(found["prior"]["x0"].values[0], stats.uniform(0.3, 0.2).cdf).pvalue > 0.001
    assert found["observed_data"]["y"].item() == 0.52


def test_a_large_predictive_is_thinned(monkeypatch):
    monkeypatch.setattr(export, "MOST_PREDICTED", 250)
    assert groups(studies.single().to_arviz())["posterior_predictive"]["draw"].values.tolist() == [*range(0, 1000, 4)]


@pytest.mark.parametrize(
    ("make", "expected"),
    [(studies.out_of_bounds, USUAL | EMULATED), (studies.only_waves, USUAL), (lambda: studies.joint()[1], USUAL)],
)
def test_what_cannot_be_had_is_left_out(make, expected, tmp_path):
    copy = round_trip(make().to_arviz(), tmp_path)
    assert set(groups(copy)) == expected
    assert copy.attrs["reliable"] == 0


@pytest.mark.filterwarnings("ignore")
def test_arviz_summarises_and_plots_it(loaded):
    import matplotlib
    import matplotlib.pyplot as plt

    az = arviz()
    summary = az.summary(loaded, round_to="none")
    assert summary.loc["a_b", "mean"] == pytest.approx(studies.awkward().summary().loc["a_b", "mean"], abs=0.02)
    assert summary["r_hat"].isna().all()
    counts = ["cases_100k", "β [per day]"]
    if hasattr(az, "plot_ppc"):
        predictive = [lambda data: az.plot_ppc(data, var_names=counts, num_pp_samples=5)]
    else:
        predictive = [lambda data: az.plot_ppc_dist(data, var_names=counts, num_samples=5), az.plot_ppc_interval]
    plt.switch_backend("agg")
    with matplotlib.rc_context({"text.parse_math": False}):
        for plot in [az.plot_pair, az.plot_forest, *predictive]:
            plot(loaded)
            assert any(axes.has_data() for axes in plt.gcf().axes)
            plt.close("all")
