"""Read the user's data into arrays, and put the user's labels back on the results."""

# ruff: noqa: F401  # these imports are the interface for the other layers

from . import shards
from .assemble import Panel
from .by_series import (
    check_labels,
    check_weightless_periods,
    fewest_clusters,
    given_labels,
    in_one_cluster,
    kept_labels,
    kept_weights,
    labelled_and_weighted,
    read_groups,
    read_start_labels,
    series_option_columns,
    series_values_from_rows,
    warn_of_lost_options,
    with_series_options,
)
from .foreign import native, native_values
from .formulas import editing
from .formulas.frames import as_frame
from .formulas.read import Formulas
from .formulas.syntax import has_intercept
from .index import PanelIndex
from .lookup import has_key
from .messages import LONG_LIST, SHORT_LIST, listing, show, warn
from .new_data.append import append_periods
from .new_data.at import (
    Points,
    as_table,
    columns_at,
    listed_times,
    locate,
    points_at,
    read_points,
    time_labels,
    with_exog,
)
from .new_data.future import read_future
from .new_data.new_series import read_like
from .plain import decode, encode
from .read import read_panel
from .regressors.columns import Columns
from .regressors.kinds import (
    EXOG,
    FAMILY_KINDS,
    INFL,
    KINDS,
    PERIOD_KINDS,
    STATE,
    WITHOUT_COEFFICIENT,
    PeriodKind,
    period_names,
)
from .roles import warn_of_row_numbers
from .time.calendar import Calendar
from .time.clock import AnyTimes, Clock
from .time.parse import are_years
from .time.seasons import first_season, seasonal_drift, usual_period
