import pytest
from pytest import approx

from abm import CompartmentModel, MacroModel, Person, Resident, simulate
from experiments import run
from meanfield import solve


class RestsWhenIll(Person):
    def choose_hours(self):
        return super().choose_hours() * (0.5 if self.health == "I" else 1)


class RestingTown(MacroModel):
    person_class = RestsWhenIll


class Loner(Resident):
    def make_contact(self):
        other, channel = super().make_contact()
        return (other if self.random.random() > 1 else None), channel


class Loners(CompartmentModel):
    person_class = Loner


@pytest.mark.parametrize(
    ("kind", "name", "keys"),
    [(MacroModel, "us", {"weeks": 4}), (CompartmentModel, "sir", {"days": 4, "record_every": 1})],
)
def test_the_mesa_models(kind, name, keys):
    solution = solve(name, initial_share=0.1, mixing="structured", **keys)
    model = kind(solution, 200, 1, 2)
    assert len(model.people) == 200
    assert sum(person.health == "I" for person in model.people) == 20
    assert len(model.households) > len(model.workplaces) > len(model.shops) > 0
    model.step()
    assert len(model.path()) == 2
    path = model.run()
    model.close()
    assert path.equals(simulate(solution, 200, 1, 2, "mesa"))
    assert path.equals(simulate(solution=solution, agents=200, seed=1, run=2, engine=kind))

    model = kind(solution=solution, agents=200, seed=1, run=2)
    model.government.lever = 0.25
    assert model.run()["containment"].iloc[0] == approx(0.25)
    model.close()


def test_new_behaviours():
    options = {"agents": 100, "runs": 2, "jobs": 1, "initial_share": 0.2}
    resting, usual = (
        run("us", engine=engine, weeks=3, **options).ensemble for engine in (RestingTown, "mesa")
    )
    assert resting.column("hours")[0, 0] < usual.column("hours")[0, 0] - 0.05
    assert resting.statistics().loc["ever_infected", "mean"] >= 0.2
    alone = run("sir", engine=Loners, days=5, **options).ensemble
    assert alone.summaries["ever_infected"].tolist() == approx([0.2, 0.2])


@pytest.mark.slow
@pytest.mark.parametrize(("name", "keys"), [("us", {"weeks": 10}), ("sir", {"days": 10})])
def test_the_fast_engine(name, keys):
    solution = solve(name, initial_share=0.1, **keys)
    path = simulate(solution, 100_000)
    assert path.equals(simulate(solution, 100_000, 0, 0, "fast"))
    assert not path.equals(simulate(solution, 100_000, run=1))
    assert path.index.equals(solution.path.index)
    assert path["I"].tolist() == approx(solution.path["I"].tolist(), abs=0.03)


@pytest.mark.slow
def test_a_subclass_resumes_its_folder(tmp_path):
    options = {"engine": RestingTown, "agents": 50, "weeks": 3, "jobs": 1, "out": tmp_path}
    first, second = run("us", runs=1, **options), run("us", runs=2, **options)
    assert second.ensemble.paths.loc[0].equals(first.ensemble.paths.loc[0])
