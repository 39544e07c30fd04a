"""Times in any spelling, and the regular calendar that holds them."""
