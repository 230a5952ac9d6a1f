"""Survival curves, ratios, limits of detection and heavy tails, against SciPy."""

import numpy as np
import pytest
from scipy import stats

import likecal as lc
from likecal.problem.definition import restore_target

EVENTS, AT_RISK = np.array([3, 0, 2, 1]), np.array([12, 8, 8, 4])
CURVE = np.array([0.8, 0.7, 0.5, 0.45])
HAZARDS = 1 - CURVE / np.r_[1, CURVE[:-1]]
LEFT = np.array([100, 80, 70, 50])
Y = np.array([3.0, 2.0, 9.0])
T4 = stats.t(4, Y, 0.5)
NORMAL = stats.norm(Y, 0.5)
LOGNORMAL = stats.lognorm(0.5, scale=Y)


def censored(law):
    return law.logpdf(3.4)[0] + law.logcdf(2.5)[1] + law.logsf(10)[2]


CASES = {
    "survival": (lc.Survival(EVENTS, AT_RISK, expected=True), CURVE, stats.binom.logpmf(EVENTS, AT_RISK, HAZARDS)),
    "simulated survivors": (
        lc.Survival(EVENTS, AT_RISK, lam=0.5),
        (100 * CURVE, 100),
        stats.betabinom.logpmf(EVENTS, AT_RISK, 1 + LEFT * HAZARDS / 2, 1 + LEFT * (1 - HAZARDS) / 2),
    ),
    "suppressed events": (
        lc.Survival(["<4"], [12], expected=True),
        CURVE[:1],
        stats.binom.logcdf(3, 12, HAZARDS[0]),
    ),
    "lognormal": (lc.LogNormal([3.4, 1, 20], 0.3, 0.4), Y, LOGNORMAL.logpdf([3.4, 1, 20])),
    "an interval": (lc.LogNormal.from_interval(1.2, 7.5), 2, stats.lognorm.logpdf(3, np.log(7.5 / 1.2) / 4, scale=2)),
    "heavy tails": (lc.Normal([3.4, np.nan, 20], 0.3, 0.4, df=4), Y, T4.logpdf([3.4, 1, 20])[[0, 2]]),
    "limits": (lc.Normal([3.4, "<2.5", "≥ 10"], 0.3, 0.4), Y, censored(NORMAL)),
    "limits with heavy tails": (lc.Normal([3.4, "<2.5", ">10"], 0.3, 0.4, df=4), Y, censored(T4)),
    "limits on the log scale": (lc.LogNormal([3.4, "<2.5", ">10"], 0.3, 0.4), Y, censored(LOGNORMAL)),
}


@pytest.mark.parametrize("case", CASES)
def test_the_likelihood_equals_scipys_and_survives_a_store(case):
    target, output, right = CASES[case]
    for each in target, restore_target(target.describe()), target.replace():
        assert each.log_likelihood(each.read(output)) == pytest.approx(np.sum(right))


@pytest.mark.parametrize("case", [case for case in CASES if case != "simulated survivors"])
def test_the_residuals_carry_the_likelihood(case):
    target, output, _ = CASES[case]
    outputs = np.stack([target.read(np.power(output, power)) for power in (0.7, 1, 1.4)])
    assert np.ptp(target.log_likelihood(outputs) + (target.residuals(outputs)[:, 0] ** 2).sum(1) / 2) < 1e-9


@pytest.mark.parametrize(
    ("case", "law"), [("limits", NORMAL), ("limits with heavy tails", T4), ("limits on the log scale", LOGNORMAL)]
)
def test_new_data_bounds_and_bands_follow_the_likelihood(case, law):
    target = CASES[case][0]
    outputs = np.stack([target.read(Y)] * 5000)
    drawn = target.replicate(outputs, np.random.default_rng(1))[:, 0]
    assert stats.kstest(law.cdf(drawn).ravel(), "uniform").pvalue > 1e-3
    values = target.in_turn(drawn)[0]
    low, high = target.bounds
    assert np.array_equal(
        ((low <= values) & (values <= high)).sum(0), [0, *np.sum([drawn[:, 1] < 2.5, drawn[:, 2] > 10], 1)]
    )
    _, lower, upper, _ = target.bands(outputs, 3)
    assert (lower[1], upper[2]) == (-np.inf, np.inf)
    assert target.scores(target.read([upper[0], upper[1], lower[2]]), 3)[0] == pytest.approx([3, 3, -3])


@pytest.mark.parametrize("df", [None, 4])
def test_the_discrepancy_behind_a_limit(df):
    """By rejection: the whole error is split into the model's and the measurement's, which share any heavy tail."""
    rng = np.random.default_rng(1)
    spread = np.sqrt(df / rng.chisquare(df, 200_000)) if df else 1
    model, measurement = rng.normal(0, [[0.4], [0.3]], (2, 200_000)) * spread
    target = lc.Normal("<2.5", 0.3, 0.4, df=df)
    drawn = target.draw_discrepancy(np.full((4000, 1, 1), 3.0), rng).ravel()
    assert stats.ks_2samp(drawn, model[3 + model + measurement < 2.5]).pvalue > 1e-3


def test_new_events_are_out_of_those_at_risk():
    target = CASES["survival"][0]
    drawn = target.replicate(np.stack([target.read(CURVE)] * 4000), np.random.default_rng(1))[:, 0]
    law = stats.binom(AT_RISK, HAZARDS)
    assert (np.abs(drawn.mean(0) - law.mean()) < 4 * law.std() / np.sqrt(4000)).all()
    assert (np.abs(drawn.std(0) / law.std() - 1) < 4 / np.sqrt(4000)).all()
    assert (target.in_turn(drawn)[1] == AT_RISK).all()
    assert not target.can_reorder


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: lc.Survival([5, 1], [4, 3]), "events is 5 .* no more than at_risk"),
        (lambda: lc.Survival([1, np.nan, 1], 9), "0 events and 0 at risk"),
        (lambda: lc.Survival([1, 2], 9, labels=[2, 1]), "out of order"),
        (lambda: CASES["survival"][0].read(1 - CURVE), "those who survive"),
        (lambda: CASES["simulated survivors"][0].read((100 * CURVE, LEFT)), "cohort at the start"),
        (lambda: lc.LogNormal([1, 0], 0.5), "as its limit"),
        (lambda: lc.LogNormal.from_interval(0, 2), "above 0"),
        (lambda: lc.LogNormal(1, 0.5).read(-0.3), "not its logarithm"),
        (lambda: lc.Normal(["<LOD"], 0.5), "limits such as"),
        (lambda: lc.Normal(["<1", 2], 0.5, correlation=0.5), "cannot have a correlation"),
        (lambda: lc.Normal(1, 0.5, df=0), "above 0"),
    ],
)
def test_slips_are_refused(action, message):
    with pytest.raises(lc.LikecalError, match=message):
        action()


def target_of(folder, keys, table):
    (folder / "t.csv").write_text(table, encoding="utf-8")
    (folder / "calibration.toml").write_text(f'[priors]\na = [0.1, 1]\n[targets.y]\nfile = "t.csv"\n{keys}')
    return lc.read_study(folder).targets["y"]


@pytest.mark.parametrize(
    ("keys", "table", "right"),
    [
        (
            'likelihood = "survival"\nevents = "died"\nat_risk = "n"\nlam = "a"',
            "died,n\n12,40\n<5,28\n",
            lc.Survival([12, "<5"], [40, 28], lam="a"),
        ),
        (
            'likelihood = "normal"\nobserved = "titre"\nsd = 0.5\ndf = 4',
            "day;titre\n1;3,1\n2;< 2,5\n",
            lc.Normal([3.1, "<2.5"], 0.5, df=4),
        ),
        (
            'likelihood = "lognormal"\ninterval = "ratio"',
            "year,ratio\n2019,3.0 (1.2 to 7.5)\n",
            lc.LogNormal.from_interval(1.2, 7.5),
        ),
        (
            'likelihood = "poisson"\nobserved = "z"\ndiscrepancy = "s"\ncorrelation = "a"',
            "z,s\n4,0.1\n9,0.2\n",
            lc.Poisson([4, 9], discrepancy=[0.1, 0.2], correlation="a"),
        ),
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_study_gives_the_same_target(tmp_path, keys, table, right):
    assert target_of(tmp_path, keys, table).describe() == right.describe()


@pytest.mark.parametrize(
    ("kind", "cell", "mend"), [("normal", "3.0 [1.2 - 7.5]", '"lognormal"'), ("lognormal", "5 [1 - 9]", '"normal"')]
)
def test_an_estimate_that_is_not_at_the_centre_is_named(tmp_path, kind, cell, mend):
    with pytest.warns(UserWarning, match=mend):
        target_of(tmp_path, f'likelihood = "{kind}"\ninterval = "Value"', f"Year,Value\n2019,{cell}\n")
