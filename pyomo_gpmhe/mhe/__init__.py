"""The moving horizon estimation problem: its data, weights, arrival cost and Pyomo block."""
