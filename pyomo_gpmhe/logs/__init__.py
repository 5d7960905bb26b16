"""Files <-> tidy tables. Knows nothing of GPs."""
