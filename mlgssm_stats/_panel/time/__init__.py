"""Parsing of time labels, and the regular calendar on which the times lie."""
