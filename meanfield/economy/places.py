"""Sums within each place, and meetings between places, in the equations of a step.

A term has a number for each stratum, place after place. It is a CasADi column, or a NumPy array
whose last axis is the stratum.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import casadi
import numpy as np

from meanfield.core.columns import AWAY_FROM_HOME

Term = Any


def place_totals(term: Term, places: int) -> Term:
    """Return, for each stratum, the sum over its place. With one place, that is one number."""
    if isinstance(term, casadi.SX):
        sums = casadi.sum1(casadi.reshape(term, -1, places)).T
    else:
        sums = term.reshape(*term.shape[:-1], places, -1).sum(axis=-1)
    return sums if places == 1 else _for_each_group(sums, term)


def shares_of_place(term: Term, place_shares: Term) -> Term:
    """Return, for each stratum, the sum over its place as a share of that place's people."""
    totals = place_totals(term, places := place_shares.shape[0])
    return totals if places == 1 else totals / _for_each_group(place_shares, term)


def _for_each_group(by_place: Term, like: Term) -> Term:
    if isinstance(like, casadi.SX):
        return casadi.vec(casadi.repmat(by_place.T, like.numel() // by_place.numel(), 1))
    return by_place.repeat(like.shape[-1] // by_place.shape[-1], axis=-1)


class Mixing:
    """Who meets whom in one step, in CasADi symbols. `meanfield.model.travel` has the formulas.

    For each channel, `weights` has a row for each group at risk, and a column for each stratum
    that infects that group within its own place. `openness` is by stratum.
    """

    def __init__(self, weights: Term, place_shares: Term, travel: Term, openness: Term) -> None:
        self._weights, self._shares, self._usual_travel = weights, place_shares, travel
        self._places, self._groups = place_shares.numel(), weights[0].size1()
        self._openness = openness[:: self._groups]

    def exposure(self, channel: int, loads: Term) -> Term:
        """Return what each stratum meets in a channel, if the strata carry these loads."""
        blocks = casadi.horzsplit(self._weights[channel], self._groups)
        parts = casadi.vertsplit(loads, self._groups)
        met = casadi.horzcat(*map(casadi.mtimes, blocks, parts))  # by group and place
        if self._crosses_borders(channel):
            met = (met @ self._origins) @ self._travel.T
        return casadi.vec(met)

    def weights_for(self, channel: int, stratum: int) -> Term:
        """Return the weight of each stratum's load in this stratum's `exposure`."""
        place, group = divmod(stratum, self._groups)
        own = self._weights[channel][group, :].T
        if self._crosses_borders(channel):
            return own * _for_each_group(self._contact_shares[place, :].T, own)
        return own * casadi.DM(np.arange(own.numel()) // self._groups == place)

    def _crosses_borders(self, channel: int) -> bool:
        return self._places > 1 and channel in AWAY_FROM_HOME

    @cached_property
    def _travel(self) -> Term:
        openness = casadi.repmat(self._openness, 1, self._places)
        is_trip = casadi.DM(1 - np.eye(self._places))
        away = self._usual_travel * is_trip * casadi.fmin(openness, openness.T)
        return away + casadi.diag(1 - casadi.sum2(away))

    @cached_property
    def _origins(self) -> Term:
        """The share of those present in each place (columns) who live in each place (rows)."""
        present = casadi.diag(self._shares) @ self._travel
        return present / casadi.repmat(casadi.sum1(present), self._places, 1)

    @cached_property
    def _contact_shares(self) -> Term:
        return self._travel @ self._origins.T
