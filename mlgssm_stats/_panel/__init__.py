"""User data in, arrays out, and the user's labels back on. Other layers use only these names."""

from . import shards
from .assemble import Panel
from .by_series import (
    check_labels,
    kept_labels,
    kept_weights,
    read_groups,
    read_labels,
    series_option_columns,
    series_values_from_rows,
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
from .new_data.future import read_future
from .new_data.new_series import read_like
from .plain import decode, encode
from .read import read_panel
from .regressors.kinds import KINDS, period_names
from .roles import warn_of_row_numbers
from .time.calendar import Calendar
from .time.parse import are_years

__all__ = [
    "KINDS",
    "LONG_LIST",
    "SHORT_LIST",
    "Calendar",
    "Formulas",
    "Panel",
    "PanelIndex",
    "append_periods",
    "are_years",
    "as_frame",
    "check_labels",
    "decode",
    "editing",
    "encode",
    "has_intercept",
    "has_key",
    "kept_labels",
    "kept_weights",
    "listing",
    "native",
    "native_values",
    "period_names",
    "read_future",
    "read_groups",
    "read_labels",
    "read_like",
    "read_panel",
    "series_option_columns",
    "series_values_from_rows",
    "shards",
    "show",
    "warn",
    "warn_of_row_numbers",
    "with_series_options",
]
