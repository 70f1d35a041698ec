import dataclasses
import math

import numpy as np
import pytest

from mpc_localization.geometry import Anchor, Pose, Site
from mpc_localization.io.scenario_file import read_world
from mpc_localization.radio import SPEED_OF_LIGHT
from mpc_localization.sim import Person, World
from mpc_localization.sim.channel import AntennaState, ChannelModel, ChannelSettings

CARRIER_HZ = 6e9
OPEN_AIR = World(Site(anchors=(Anchor(1, (0.0, 0.0, 1.0), math.pi / 2),)))
EVEN = ChannelSettings(reflection_spread_db=0.0)


def channel(world, pose, time_s=0.0, velocity=(0.0, 0.0), **options):
    model = ChannelModel(world, EVEN, CARRIER_HZ, **options)
    return model.channel(time_s, 1, AntennaState(pose, 1.0, velocity))


def excess_loss_db(result):
    free_space = SPEED_OF_LIGHT / CARRIER_HZ / (4 * math.pi * result.length_m)
    return -20 * np.log10(np.abs(result.gain) / free_space)


def test_a_direct_path_follows_friis_and_each_ends_own_frame():
    result = channel(OPEN_AIR, Pose(4, 0, -math.pi / 2))
    assert excess_loss_db(result) == pytest.approx([0], abs=1e-9)
    assert result.arrival[0] == pytest.approx([0, -1, 0])
    assert result.departure[0] == pytest.approx([0, -1, 0])


def test_each_bounce_costs_the_reflection_loss():
    result = channel(read_world("lab"), Pose(4, 2, 0))
    count = len(result.rays)
    assert excess_loss_db(result)[:count] == pytest.approx(5.0 * result.rays.order, abs=1e-9)
    assert len(result.length_m) == count + 1 + 3  # one cupboard is in view, and all scatterers


def test_rates_are_the_slopes_of_the_lengths_when_both_ends_move():
    world = dataclasses.replace(read_world("lab"), anchor_velocities={1: (0.3, -0.2)})
    now = channel(world, Pose(4, 2, 1), velocity=(0.5, 0.7))
    soon = channel(world, Pose(4 + 0.5e-6, 2 + 0.7e-6, 1), time_s=1e-6)
    assert (soon.length_m - now.length_m) / 1e-6 == pytest.approx(now.rate_m_s, abs=1e-4)


def test_a_walkers_back_shadows_and_the_body_scatters_late_copies():
    facing, turned = (channel(OPEN_AIR, Pose(4, 0, yaw), worn=True) for yaw in (math.pi, 0))
    assert excess_loss_db(facing)[0] < 0.1
    assert excess_loss_db(turned)[0] == pytest.approx(25, abs=0.5)
    assert len(facing.length_m) > 1
    assert (facing.length_m[1:] > 4).all()


def test_a_person_blocks_only_while_in_the_way():
    person = Person(np.array([[2.0, -2.0], [2.0, 2.0]]), speed_m_s=1.0)
    losses = [
        excess_loss_db(channel(OPEN_AIR, Pose(4, 0), t, people=[person]))[0] for t in (0, 2, 6)
    ]
    assert losses == pytest.approx([0, 15, 15], abs=0.01)


def test_nothing_passes_a_wall():
    world = World(Site([[2, -9, 2, 9]], anchors=OPEN_AIR.site.anchors), scatterers=np.ones((1, 3)))
    assert len(channel(world, Pose(4, 0)).length_m) == 0
