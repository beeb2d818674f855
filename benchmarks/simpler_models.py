"""What individuals and an economy cost: beside rebop's totals, and beside a plain Mesa SIR."""

from functools import partial

import mesa
import rebop

from abm import simulate
from benchmarks.measure import in_turns, solved, verdict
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
    getattr(mesa.Agent, "_ids", {}).pop(model, None)  # or Mesa 3.3 keeps it for good


def rebop_sir() -> None:
    model = rebop.Gillespie()
    model.add_reaction(0.25 / AGENTS, ["S", "I"], ["I", "I"])
    model.add_reaction(0.1, ["I"], ["R"])
    model.run({"S": AGENTS - 1000, "I": 1000}, tmax=250, nb_steps=250, rng=0)


def main() -> None:
    sir = solved(
        load_scenario("sir", beta=0.25, initial_share=0.001, days=250, record_every=1), AGENTS
    )
    works = {name: partial(simulate, sir, AGENTS, engine=name) for name in ("fast", "counts")}
    seconds = in_turns(works | {"rebop": rebop_sir}, 21)
    for name, target in {"fast": 2, "counts": 1}.items():
        ratio = seconds[name] / seconds["rebop"]
        verdict(f"{name}, {seconds[name]:.3f} s, over rebop's time", ratio, at_most=target)

    us, towns = load_scenario("us", initial_share=0.01, weeks=WEEKS), {}
    for mixing in ("structured", "mixed"):
        solution = solved(us.replace(mixing=mixing), MESA_AGENTS)
        towns[mixing] = partial(simulate, solution, MESA_AGENTS, engine="mesa")
    seconds = in_turns(towns | {"plain": plain_mesa}, 7)
    for mixing in towns:
        ratio = seconds[mixing] / seconds["plain"]
        verdict(f"Mesa, {mixing}, {seconds[mixing]:.2f} s, over a plain SIR's", ratio, at_most=2.5)


if __name__ == "__main__":
    main()
