"""The state-space model and its file."""
