"""A soft sensor that runs beside the plant. Its interface is `gpmhe serve`."""
