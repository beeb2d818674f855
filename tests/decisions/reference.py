"""A plain SIR by SciPy alone, for the tests to check against."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

BUT_BETA = {"initial_share": 0.01, "population": 10**6, "days": 400, "record_every": 2}
SIR = BUT_BETA | {"beta": 0.25}
GAMMA = 0.1


def final_size(beta, gamma=GAMMA, first=SIR["initial_share"]):
    return brentq(lambda z: 1 - (1 - first) * np.exp(-beta / gamma * z) - z, first / 2, 1)


def after_pulse(beta, start, length, rate):
    """The share ever infected, by the horizon."""
    state = [1 - SIR["initial_share"], SIR["initial_share"]]
    for span, cut in ((start, 0), (length, rate), (SIR["days"] - start - length, 0)):

        def slopes(_, y, contacts=beta * (1 - cut)):
            return -contacts * y[0] * y[1], (contacts * y[0] - GAMMA) * y[1]

        state = solve_ivp(slopes, (0, span), state, rtol=1e-10, atol=1e-13).y[:, -1]
    return 1 - state[0]


def peak(beta, first=SIR["initial_share"]):
    threshold = GAMMA / beta
    return 1 - threshold * (1 + np.log((1 - first) / threshold))
