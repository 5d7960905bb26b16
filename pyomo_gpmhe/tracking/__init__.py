"""What happens to a sample around the solve. `tracker` takes it through these, in order:

    sample       from values by name to an array
    held_inputs  a missing input keeps its last value, with some `input_doubt`
    checks       range, rate and frozen sensors
    regressing   the signals' history, and each regression on it as a reading
    uneven       the error of a step that is not one sample long
    monitor      outliers, and whether the model still fits
    labs         lab results that have arrived
    band         after the solve, the error bars, by `novelty` and `locality`

Each may raise `flags`. The result is an `estimate`.
"""
