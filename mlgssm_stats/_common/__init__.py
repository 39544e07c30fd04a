"""What every layer may use: matrix routines, checks of arguments, types and wording."""
