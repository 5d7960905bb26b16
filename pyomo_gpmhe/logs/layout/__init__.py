"""From a sheet to named `columns`: its `sections`, where each table starts, and its `header`."""
