"""Learns a state as a regression on the signals' history."""
