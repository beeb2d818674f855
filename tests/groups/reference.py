"""`us-groups` under every lever, in money and by damped iteration, without the product's code.

Doses are followed through those who have had none, and not through a chance of protection.
"""

import numpy as np

from tests.groups.cases import weights

SHARES = np.array([0.55, 0.3, 0.15])
INCOME = 58000 / 52 * np.array([0.7, 1.6, 0.9])
DYING = 7 / 18 * np.array([0.002, 0.002, 0.022])
BETA, PROSPECT, KAPPA = 0.96 ** (1 / 52), 1 / 52, 0.9


def solve_groups(transmission, mu, equal, work_closed, cost, isolated, coverage, efficacy):
    """`mu` is by week and group, and `coverage`, the share who have had a dose, has a row more."""
    weeks, exit_rate = len(mu), 7 / 18
    shops, work, other = (weights(SHARES, e) for e in (1, [1, 0.2, 0], [1, 1, 0.6]))
    away = (1 - isolated)[:, None]
    pi_shops, pi_work = (
        transmission / 6 * away,
        transmission / 6 * away * (1 - work_closed[:, None]),
    )
    pi_other = transmission * 2 / 3 * (0.1813 + 0.8187 * away)
    wage = np.array([1, 0.8, 1])[:, None, None] * INCOME * (1 - np.outer(work_closed, cost))
    people = np.tile(np.outer([0.999, 0.001, 0], SHARES)[:, None], (1, weeks + 1, 1))
    healthy = (np.log(INCOME) - 0.5) / (1 - BETA)
    cured = (1 - PROSPECT) * (exit_rate - DYING) + PROSPECT
    sick = np.log(0.8 * INCOME) - 0.5 + BETA * cured * healthy
    sick /= 1 - BETA * (1 - PROSPECT) * (1 - exit_rate)
    values = np.tile(healthy, (3, weeks + 1, 1))
    values[1, -1] += (1 - PROSPECT) ** weeks * (sick - healthy)
    n, transfer = np.ones((3, weeks, 3)), np.zeros((weeks, 3))
    tau, death, dosed = np.zeros((3, weeks, 3))
    for _ in range(3000):
        c = (wage * n + transfer) / (1 + mu)
        waiting = people[0, 0].copy()
        for t in range(weeks):
            s, i, r = people[:, t]
            tau[t] = pi_shops[t] * c[0, t] / INCOME * (shops @ (i * c[1, t] / INCOME))
            tau[t] += pi_work[t] * n[0, t] * (work @ (i * n[1, t])) + pi_other[t] * (other @ i)
            death[t] = DYING * (1 + KAPPA * i.sum() ** 2 / (SHARES @ DYING))
            turn = (coverage[t + 1] - coverage[t]) / np.maximum(1 - coverage[t], 1e-12)
            protected = efficacy * turn * waiting * (1 - tau[t])
            waiting, dosed[t] = waiting * (1 - tau[t]) * (1 - turn), protected / s
            recovering = (exit_rate - DYING) * i
            people[0, t + 1] = s * (1 - tau[t]) - protected
            people[1, t + 1] = i + tau[t] * s - recovering - death[t] * i
            people[2, t + 1] = r + recovering + protected
        utility, price = np.log(c) - n**2 / 2, np.empty((weeks, 3))
        for t in reversed(range(weeks)):
            us, ui, ur = values[:, t + 1]
            spared = (1 - tau[t] - dosed[t]) * ((1 - PROSPECT) * us + PROSPECT * ur) + dosed[t] * ur
            ill = (1 - exit_rate + DYING - death[t]) * ui + (exit_rate - DYING) * ur
            later = [spared + tau[t] * ui, (1 - PROSPECT) * ill + PROSPECT * ur, ur]
            values[:, t] = utility[:, t] + BETA * np.array(later)
            price[t] = BETA * (ui - spared / (1 - tau[t]))
        ill = people[1, :-1]
        wanted = wage / ((1 + mu) * c)
        wanted[0] += (
            price * pi_shops * wage[0] / INCOME / (1 + mu) * ((ill * c[1] / INCOME) @ shops)
        )
        wanted[0] = (wanted[0] + price * pi_work * ((ill * n[1]) @ work)).clip(0)
        taxes, living = mu * (people[:, :-1] * c).sum(axis=0), people[:, :-1].sum(axis=0)
        alike = taxes.sum(axis=1) / living.sum(axis=1)
        revenue = (1 - equal[:, None]) * taxes / living + (equal * alike)[:, None]
        if max(np.abs(wanted - n).max(), np.abs(revenue - transfer).max() / 1000) < 1e-11:
            return {
                "people": people,
                "consumption": (people[:, :-1] * c).sum(axis=0) / (SHARES @ INCOME),
                "welfare": (people[:, 0] * values[:, 0]).sum(axis=0) / SHARES,
            }
        n += (wanted - n) / (1 + (wage / ((1 + mu) * c)) ** 2) / 2  # half of Newton's step
        transfer = revenue
    raise AssertionError("The reference did not converge.")
