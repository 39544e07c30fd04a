"""User data in, arrays out, and the user's labels back on. Other layers use only these names."""

from . import shards
from .forms import has_key
from .formula import Formulas
from .index import PanelIndex
from .messages import listing, show, warn
from .plain import decode, encode
from .read import Panel, append_periods, read_future, read_like, read_panel
from .time.calendar import Calendar
from .time.parse import are_years

__all__ = [
    "Calendar",
    "Formulas",
    "Panel",
    "PanelIndex",
    "append_periods",
    "are_years",
    "decode",
    "encode",
    "has_key",
    "listing",
    "read_future",
    "read_like",
    "read_panel",
    "show",
    "shards",
    "warn",
]
