"""What raw cells say: their `kinds`, and `numerals`, `dates` and a whole `timeline` as numbers."""
