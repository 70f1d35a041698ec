"""Simulated robots, walkers, sounders and Wi-Fi. ``io.read_scenario`` loads a scenario."""

from mpc_localization.sim.bodies import Person
from mpc_localization.sim.random_rooms import random_scenario
from mpc_localization.sim.run import simulate
from mpc_localization.sim.scenario import Kidnap, Outage, Scenario, ScenarioSettings
from mpc_localization.sim.world import World

__all__ = [
    "Kidnap",
    "Outage",
    "Person",
    "Scenario",
    "ScenarioSettings",
    "World",
    "random_scenario",
    "simulate",
]
