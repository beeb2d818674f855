from meanfield import Infection, Transition, declare

seird = declare(
    "seird",
    compartments=["S", "E", "I", "R", "D"],
    dead=["D"],
    parameters={
        "beta": 0.4,
        "latent_days": 4,
        "ill_days": 6,
        "fatality": 0.01,
        "immune_days": 180,
    },
    transitions=[
        Infection("S", "E", "beta", by="I"),
        Transition("E", "I", "1 / latent_days"),
        Transition("I", "R", "(1 - fatality) / ill_days"),
        Transition("I", "D", "fatality / ill_days"),
        Transition("R", "S", "1 / immune_days"),
    ],
    population=100_000,
    days=365,
)
