"""Diseases among households who choose."""

from meanfield import Economy, Infection, Transition, declare

UNAWARE_OF_INFECTION = Economy(productivity={"I": 0.8}, indistinguishable=[["S", "E", "A"]])


def hidden(economy=UNAWARE_OF_INFECTION, **keys):
    """The preset `hidden-infection`, with testing as a parameter and not as a lever."""
    settings = {"weekly_income": 1000} if economy else {}
    return declare(
        "hidden",
        compartments="SEAITRD",
        dead=["D"],
        parameters={"beta": 0.4, "test": 0, "wane": 0, "fatality": 0.005},
        transitions=[
            Infection("S", "E", "beta", by={"A": 1, "I": 0.5, "T": 0.2}),
            Transition("E", "A", 1 / 3),
            Transition("A", "I", 1 / 3),
            Transition("A", "T", "test"),
            *(Transition(x, "R", f"(1 - fatality) / {days}") for x, days in (("I", 6), ("T", 9))),
            *(Transition(x, "D", f"fatality / {days}") for x, days in (("I", 6), ("T", 9))),
            Transition("R", "S", "wane"),
        ],
        economy=economy,
        share_consumption=0.3,
        share_work=0.3,
        **settings,
    ).replace(**keys)


def tangled(**keys):
    """All that a chain can have: two strains, of which one can strike cases of the other, stages,
    waning, imports, a leaky vaccine, a move of the susceptible, and a rate that reads the state."""
    return declare(
        "tangled",
        compartments="SVEIJRD",
        dead=["D"],
        seeded=["E", "J"],
        parameters={"beta": 0.4, "fatality": 0.01},
        levers=["masks"],
        transitions=[
            Infection("S", "E", "beta * (1 - 0.5 * masks)", by={"E": 0.3, "I": 1}, name="first"),
            Infection("S", "J", "0.8 * beta", by="J"),
            Infection("V", "E", "0.3 * beta", by="I", name="first"),
            Infection("I", "J", "beta", by="J"),
            Transition("S", "V", 0.02),
            Transition("S", "J", 0.002),
            Transition("E", "I", 0.3),
            Transition("I", "R", 0.15),
            Transition("J", "R", 0.2),
            Transition("J", "D", "fatality * (1 + 3 * J)"),
            Transition("R", "S", 0.05),
        ],
        stages={"I": 2},
        economy=Economy(
            productivity={"I": 0.7, "J": 0.9, **dict.fromkeys("SE", "1 - 0.05 * masks")},
            indistinguishable=[["S", "E"]],
        ),
        weekly_income=500,
        value_of_life=5e5,
        initial_share=0.04,
        days=20,
    ).replace(**keys)


TWO_GROUPS = [
    {"name": "young", "share": 0.6, "income": 0.8, "exposure_work": 1.5},
    {"name": "old", "share": 0.4, "fatality": 0.03},
]
