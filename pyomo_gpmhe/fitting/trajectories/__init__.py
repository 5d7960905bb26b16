"""Learns parameters of the physics by fitting whole trajectories to readings and lab values."""
