"""The plain engine, whose matrices may differ by series and by period. New models start here."""
