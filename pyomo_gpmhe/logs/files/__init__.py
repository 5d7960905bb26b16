"""From bytes to `sheets` of raw cells. `opening` tells which format a file has."""
