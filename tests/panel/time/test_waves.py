"""The names of waves are checked against their order and their spacing."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.tools.sm_exceptions import ValueWarning

from mlgssm_stats import MLGSSM

pytestmark = pytest.mark.filterwarnings("error::statsmodels.tools.sm_exceptions.ValueWarning")


def visits(waves, times=None):
    """Thirty series that rise by 1 in each unit of these times."""
    times = np.tile(range(len(waves)) if times is None else times, 30)
    data = pd.DataFrame({"id": np.repeat(range(30), len(waves))})
    data["wave"] = pd.Categorical(waves * 30, waves, ordered=True)
    return data.assign(y=times + np.random.default_rng(0).normal(0, 0.1, len(data)))


def line(data):
    return MLGSSM(data, 1, 0, groups="id", time="wave", trend="ct")


@pytest.mark.parametrize(
    "waves",
    [
        "Baseline|Month 6|Month 12|Month 18",
        "baseline|6 months|1 year|18 months|2 years",
        "Baseline|Visit 2|Visit 3|End of study",
        "Baseline|Year 2011|Year 2012|Year 2013",
        "T-2|T-1|T0|T1",
        "wave-1|wave-2|wave-3",
        "3 weeks before|2 weeks before|1 week before|1 week after|2 weeks after",
        "pre1|pre2|pre3|post1|post2",
        "Y1Q3|Y1Q4|Y2Q1|Y2Q2",
        "age 0-4|age 5-9|age 10-14",
        "Phase I|Phase II|Phase III|Phase IV",
        "a|b|c|d",
        "spring|summer|autumn|winter",
        "before|during|later",
        "Baseline|During|Post|Washout",
        "Q3 FY19|Q4 FY19|Q1 FY20|Q2 FY20",
        "10am|11am|12pm|1pm",
        "98/99|99/00|00/01",
        "Day 1|Week 1|Week 2|Week 3",
        "Fall 2019|Spring 2020|Fall 2020|Spring 2021",
    ],
)
def test_ordered_and_even_waves_get_no_warning(waves):
    assert line(visits(waves.split("|"))).nobs == 30 * (waves.count("|") + 1)


@pytest.mark.parametrize(
    "waves, words",
    [
        ("Baseline|Month 12|Month 18|Month 6", "'Month 18' comes before 'Month 6'"),
        ("12 months|18 months|6 months|Baseline", "comes before"),
        ("6 months|Baseline", "'6 months' comes before 'Baseline'"),
        ("1 year|2 weeks|6 months", "'1 year' comes before '2 weeks'"),
        ("Final|V1|V10|V2", "'V10' comes before 'V2'"),
        ("age 0-4|age 10-14|age 5-9", "comes before"),
        ("Fall 2019|Fall 2020|Fall 2021|Spring 2020", "'Fall 2021' comes before 'Spring 2020'"),
        ("Baseline|Endline|Midline", "'Endline' comes before 'Midline'"),
        ("Post|Pre", "'Post' comes before 'Pre'"),
        ("0 min|30 min|1 h|4 h", "not evenly spaced"),
        ("Apr|Feb|Jan|Mar", "order of the alphabet"),
        ("first|fourth|second|third", "order of the alphabet"),
        ("month 0|month 3|month 12|month 24", "'month 0', 'month 3' and 'month 12' are not even"),
        ("Baseline|3m|12m", "not evenly spaced"),
        ("Day -7|Day 0|Day 1|Day 2", "not evenly spaced"),
        ("1 week|1 month|1 year", "not evenly spaced"),
        ("Screening|wave 1|wave 2|wave 4", "not evenly spaced"),
        ("Visit 1 (Week 0)|Visit 2 (Week 4)|Visit 3 (Week 24)", "not evenly spaced"),
        ("0.5 y|1 y|2.5 y", "not evenly spaced"),
    ],
)
def test_waves_out_of_order_or_unevenly_spaced_are_named(waves, words):
    data = visits(waves.split("|"))
    with pytest.raises(ValueWarning, match=words):
        line(data)
    with pytest.raises(ValueWarning, match=words):
        MLGSSM(data.pivot(index="wave", columns="id", values="y"))


def test_the_advice_gives_the_true_slope():
    months = {"month 0": 0, "month 3": 3, "month 12": 12, "month 24": 24}
    data = visits(list(months), list(months.values()))
    by_time = line(data.assign(wave=data["wave"].map(months))).fit()  # a period is three months
    assert by_time.params["beta.trend[0]"] == pytest.approx(3, abs=0.01)
    assert len(line(data.assign(wave=data["wave"].cat.codes)).fit().resid) == 120

    order = ["Baseline", "Month 6", "Month 12", "Month 18"]
    data = visits(order)
    as_from_spss = data["wave"].astype(str).astype("category").cat.as_ordered()
    reordered = line(data.assign(wave=as_from_spss.cat.reorder_categories(order))).fit()
    assert reordered.params["beta.trend[0]"] == pytest.approx(1, abs=0.02)
