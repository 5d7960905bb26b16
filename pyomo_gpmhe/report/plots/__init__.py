"""The Plotly figures, one to a module. Plotly is slow to load, so each function imports it."""
