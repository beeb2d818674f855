"""The law of large numbers as a test that can fail.

Three things must hold. The error falls like N^(-1/2). It is still falling between the two largest
sizes. And the mean deviation, extrapolated to infinite N, is zero throughout the main wave. On a
correct model each check raises a false alarm at most `ALPHA` of the time.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

EXPECTED_SLOPE = -0.5
SLOPE_TOLERANCE = 0.07
LEVELLING_SLOPE = -0.4
RESOLVED_SLOPE = -0.25
ALPHA = 0.002
RESAMPLES = 10_000
MAIN_WAVE = 0.1
"""The main wave is where the limit is at least this part of its peak."""


@dataclass(frozen=True)
class Verdict:
    sizes: list[int]
    errors: list[float]
    """The root mean square, over runs and times, of prevalence less its limit."""
    error_intervals: list[list[float]]
    slope: float
    slope_interval: list[float]
    """95%, by the bootstrap over runs."""
    last_slope: float
    bias: float
    """The largest extrapolated mean deviation in the main wave, as a part of the peak."""
    bias_p_value: float
    reasons: list[str]
    """Why the agents have not been shown to converge."""

    @property
    def converged(self) -> bool:
        return not self.reasons


def main_wave(limit: Floats) -> NDArray[np.bool_]:
    """Time 0 is left out: every run starts on the limit."""
    return (limit >= MAIN_WAVE * limit.max()) & (np.arange(len(limit)) > 0)


def judge(sizes: Sequence[int], prevalence: Sequence[Floats], limits: Sequence[Floats]) -> Verdict:
    """`prevalence` holds, for each of the increasing `sizes`, an array by run and time."""
    deviations = [runs - limit for runs, limit in zip(prevalence, limits, strict=True)]
    squares = np.column_stack([np.mean(each**2, axis=1) for each in deviations]) + 1e-300
    count = len(squares)
    # Run k shares its seed across sizes, so whole rows are resampled.
    rng = np.random.default_rng(0)
    batches = range(0, RESAMPLES, 500)
    resampled = np.vstack([_weights(rng, count, 500) @ squares for _ in batches])
    errors, resampled_errors = np.sqrt(squares.mean(axis=0)), np.sqrt(resampled)

    def slopes(values: Floats, last: int = 0) -> Floats:
        return np.polyfit(np.log(sizes[-last:]), np.log(values.T[-last:]), 1)[0]

    slope, last_slope = float(slopes(errors)), float(slopes(errors, 2))
    low, lower, upper, high = np.quantile(
        slopes(resampled_errors), [ALPHA / 2, 0.025, 0.975, 1 - ALPHA / 2]
    )
    wave = main_wave(limits[-1])
    # A correct model keeps a bias of order 1/N, which this combination of two sizes cancels.
    ratio = sizes[-2] / sizes[-1]
    extrapolated = (deviations[-1] - ratio * deviations[-2])[:, wave] / (1 - ratio)
    bias = float(np.abs(extrapolated.mean(axis=0)).max(initial=0) / limits[-1].max())
    p_value = _bias_p_value(extrapolated, rng)

    reasons = []
    if low > EXPECTED_SLOPE + SLOPE_TOLERANCE or high < EXPECTED_SLOPE - SLOPE_TOLERANCE:
        reasons.append(f"the error falls with slope {slope:.2f}, not {EXPECTED_SLOPE}")
    elif upper > RESOLVED_SLOPE or count < 4:
        reasons.append("there are too few runs, or too narrow a range of sizes, to fix the slope")
    if np.quantile(slopes(resampled_errors, 2), ALPHA) > LEVELLING_SLOPE:
        reasons.append(f"the error levels off, with slope {last_slope:.2f} at the largest sizes")
    if p_value < ALPHA:
        reasons.append(f"a bias of up to {bias:.2%} of the peak remains")
    intervals = np.quantile(resampled_errors, [0.025, 0.975], axis=0).T.tolist()
    interval = [float(lower), float(upper)]
    return Verdict(
        list(sizes), errors.tolist(), intervals, slope, interval, last_slope, bias, p_value, reasons
    )


def _weights(rng: np.random.Generator, count: int, resamples: int) -> Floats:
    return rng.multinomial(count, np.full(count, 1 / count), resamples) / count


def _bias_p_value(deviations: Floats, rng: np.random.Generator) -> float:
    """The bootstrap-t of the largest |t| over time, which allows for looking at every time."""
    deviations = deviations[:, :: 1 + deviations.shape[1] // 500]
    mean, sd = deviations.mean(axis=0), deviations.std(axis=0)
    observed = np.max(np.abs(mean) / (sd + 1e-12), initial=0)
    centred, as_large = deviations - mean, 0
    for _ in range(0, RESAMPLES, 500):
        weights = _weights(rng, len(deviations), 500)
        means = weights @ centred
        sds = np.sqrt(np.maximum(weights @ centred**2 - means**2, 0))
        as_large += np.sum(np.max(np.abs(means) / (sds + 1e-12), axis=1, initial=0) >= observed)
    return (as_large + 1) / (RESAMPLES + 1)
