"""User data in, arrays out, labels back on."""
