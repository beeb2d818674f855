"""What individuals and an economy cost: beside rebop's totals, and beside a plain Mesa SIR."""

import mesa
import rebop

from abm import MacroModel, simulate
from benchmarks.measure import solved, typical, verdict
from meanfield import load_scenario

AGENTS, MESA_AGENTS, WEEKS = 10**6, 20_000, 60


class PlainPerson(mesa.Agent):
    health = "S"

    def step(self) -> None:
        if self.health == "S":
            if self.random.choice(self.model.people).health == "I" and self.random.random() < 0.585:
                self.health = "I"
        elif self.health == "I" and self.random.random() < 7 / 18:
            self.health = "R"


def plain_mesa() -> None:
    model = mesa.Model(rng=0)
    model.people = list(PlainPerson.create_agents(model, MESA_AGENTS))
    for person in model.people[: MESA_AGENTS // 100]:
        person.health = "I"
    for _ in range(WEEKS):
        model.agents.shuffle_do("step")


def rebop_sir() -> None:
    model = rebop.Gillespie()
    model.add_reaction(0.25 / AGENTS, ["S", "I"], ["I", "I"])
    model.add_reaction(0.1, ["I"], ["R"])
    model.run({"S": AGENTS - 1000, "I": 1000}, tmax=250, nb_steps=250, rng=0)


def main() -> None:
    sir = solved(
        load_scenario("sir", beta=0.25, initial_share=0.001, days=250, record_every=1), AGENTS
    )
    ours, theirs = typical(lambda: simulate(sir, AGENTS), 7), typical(rebop_sir, 7)
    print(
        f"Well-mixed SIR of a million: fast {ours:.3f} s, rebop {theirs:.3f} s, ratio "
        f"{ours / theirs:.1f}"
    )
    counts = typical(lambda: simulate(sir, AGENTS, engine="counts"), 7)
    verdict(f"counts, {counts:.3f} s, as a multiple of rebop's time", counts / theirs, at_most=1)
    plain = typical(plain_mesa)
    for mixing in ("structured", "mixed"):
        macro = solved(
            load_scenario("us", initial_share=0.01, weeks=WEEKS, mixing=mixing), MESA_AGENTS
        )
        ours = typical(lambda macro=macro: MacroModel(macro, MESA_AGENTS).run())
        print(
            f"Mesa, {mixing}: ours {ours:.2f} s, a plain SIR {plain:.2f} s, ratio "
            f"{ours / plain:.1f}"
        )


if __name__ == "__main__":
    main()
