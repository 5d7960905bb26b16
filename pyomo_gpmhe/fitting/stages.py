"""The stages of a fit, as its progress bar names them."""

REGRESSIONS, LINEAR, GPS, NOISE, FINAL = OF_A_CONTEST = (
    "regressions",
    "linear models",
    "Gaussian processes",
    "process noise",
    "the final model",
)
TRAINING, HOLDING_OUT = OF_PARAMETERS = ("training", "held-out parts")
OF_THE_PAPER = (GPS,)
