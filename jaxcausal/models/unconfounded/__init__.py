"""The parts of `Unconfounded` that work on tables: its terms, its checks of overlap and balance, and its plots."""
