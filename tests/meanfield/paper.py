"""SIR-Macro in the paper's own units, by damped iteration. It shares no code with the product."""

import numpy as np

HOURS, INCOME, FATALITY, DISCOUNT, KAPPA, PROSPECT = 28, 58000 / 52, 0.005, 0.96, 0.9, 1 / 52


def solve_us(mu, transmission, infected=0.001, recovered=0.0, dead=0.0):
    """The `us` preset, with a rate and a transmission for each week."""
    weeks, theta, wage, beta = len(mu), HOURS**-2, INCOME / HOURS, DISCOUNT ** (1 / 52)
    pi1, pi2, pi3 = np.outer([1 / 6 / INCOME**2, 1 / 6 / HOURS**2, 2 / 3], transmission)
    pi_d, pi_r = 7 / 18 * FATALITY, 7 / 18 * (1 - FATALITY)
    productivity = np.array([[1], [0.8], [1]])
    people = np.tile([[1 - infected - recovered - dead], [infected], [recovered]], weeks + 1)
    healthy = (np.log(INCOME) - 0.5) / (1 - beta)
    cured = (1 - PROSPECT) * pi_r + PROSPECT
    sick = (np.log(0.8 * INCOME) - 0.5 + beta * cured * healthy) / (
        1 - beta * (1 - PROSPECT) * (1 - 7 / 18)
    )
    values = np.full((3, weeks + 1), healthy)
    values[1, -1] += (1 - PROSPECT) ** weeks * (sick - healthy)
    n, transfer = np.full((3, weeks), float(HOURS)), np.zeros(weeks)
    for _ in range(2000):
        c = (wage * productivity * n + transfer) / (1 + mu)
        exposure = pi1 * c[0] * c[1] + pi2 * n[0] * n[1] + pi3
        for t in range(weeks):
            s, i, r = people[:, t]
            cases = exposure[t] * s * i
            people[:, t + 1] = s - cases, i + cases - (7 / 18 + KAPPA * i**2) * i, r + pi_r * i
        ill, utility = people[1, :-1], np.log(c) - theta * n**2 / 2
        tau, death = exposure * ill, pi_d + KAPPA * ill**2
        for t in reversed(range(weeks)):
            us, ui, ur = values[:, t + 1]
            later_s = (1 - tau[t]) * ((1 - PROSPECT) * us + PROSPECT * ur) + tau[t] * ui
            later_i = (1 - PROSPECT) * ((1 - pi_r - death[t]) * ui + pi_r * ur) + PROSPECT * ur
            values[:, t] = utility[:, t] + beta * np.array([later_s, later_i, ur])
        price = beta * ([PROSPECT - 1, 1, -PROSPECT] @ values[:, 1:])
        wanted = wage * productivity / ((1 + mu) * c)
        wanted[0] += price * ill * (wage * pi1 * c[1] / (1 + mu) + pi2 * n[1])
        revenue = mu * (people[:, :-1] * c).sum(axis=0) / people[:, :-1].sum(axis=0)
        if max(np.abs(wanted / theta - n).max(), np.abs(revenue - transfer).max()) < 1e-9:
            return {
                **dict(zip("SIR", people, strict=True)),
                "hours_s": n[0] / HOURS,
                "risk_price": price,
                "deaths": death @ ill,
                "welfare": people[:, 0] @ values[:, 0],
            }
        n += 0.4 * (wanted / theta - n)
        transfer = revenue
    raise AssertionError("The reference did not converge.")
