"""Helpers for every layer: matrix routines, checks of arguments, types and wording."""
