from dataclasses import dataclass

import pytest

from mpc_localization import SettingError
from mpc_localization.cli.catalogue import all_groups
from mpc_localization.settings import Settings, group, setting


@dataclass(frozen=True)
class Lamp(Settings):
    prefix = "lamp."
    power_w: float = setting(5.0, "Power.", low=0, high=100)
    bulbs: int = setting(1, "Bulbs.", low=1)


@dataclass(frozen=True)
class Room(Settings):
    lamp: Lamp = group(Lamp)
    lit: bool = setting(False, "Lit.")
    colour: str = setting("white", "Colour.", choices=("white", "amber"))


def test_text_from_a_command_line_becomes_the_declared_type():
    room = Room.from_values({"lamp.power_w": "1e1", "lamp.bulbs": "3", "lit": "True"})
    assert room.values() == {"lamp.power_w": 10.0, "lamp.bulbs": 3, "lit": True, "colour": "white"}
    assert type(Lamp(power_w=7).power_w) is float
    assert Room.from_values(room.values()) == room


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("lamp.power_w", 101, "lamp.power_w must be 0 to 100, not 101"),
        ("lamp.power_w", "nan", "must be a number"),
        ("lamp.power_w", True, "must be a number"),
        ("lamp.power_w", 10**400, "must be a number"),
        ("lamp.bulbs", 1.5, "whole number"),
        ("lamp.bulbs", 0, "at least 1"),
        ("lit", 1, "true or false"),
        ("colour", "ambre", "did you mean 'amber'"),
        ("lamp.powr_w", 1, "did you mean 'lamp.power_w'"),
    ],
)
def test_a_bad_value_is_named(name, value, cause):
    with pytest.raises(SettingError, match=cause):
        Room.from_values({name: value})


def test_a_name_means_one_thing_across_the_package():
    seen = {}
    for settings in all_groups():
        for entry in settings.declarations():
            assert seen.setdefault(entry.name, entry) == entry
            assert entry.description.endswith(".")
    assert seen["antenna.z"].default == 0.0
    assert seen["field_of_view_deg"].default == 360.0
