"""From logs to a model: candidates, validation and calibration."""
