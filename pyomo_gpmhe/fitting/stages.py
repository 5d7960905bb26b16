"""The stages of a fit, as its progress bar names them."""

REGRESSIONS = "regressions"
LINEAR = "linear models"
GPS = "Gaussian processes"
NOISE = "process noise"
FINAL = "the final model"
TRAINING = "training"
HOLDING_OUT = "held-out parts"

OF_A_CONTEST = (REGRESSIONS, LINEAR, GPS, NOISE, FINAL)
OF_PARAMETERS = (TRAINING, HOLDING_OUT)
OF_THE_PAPER = (GPS,)
