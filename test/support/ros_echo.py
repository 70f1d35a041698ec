"""The smallest node on the base class: it repeats numbers, scaled, and refuses negative ones."""

from dataclasses import dataclass

from std_msgs.msg import Float64

from mpc_localization.errors import InputError
from mpc_localization.ros.base import BaseNode
from mpc_localization.ros.process import run_node
from mpc_localization.settings import Settings, setting


@dataclass(frozen=True)
class EchoSettings(Settings):
    gain: float = setting(1.0, "Factor on each number.", unit="m", low=0, high=10)


class EchoNode(BaseNode):
    def __init__(self):
        super().__init__("echo")
        self._gain = self.declare_settings(EchoSettings).gain
        self._output = self.create_publisher(Float64, "out", 100)
        self.listen(Float64, "in", self._repeat)

    def _repeat(self, message):
        if message.data < 0:
            raise InputError("the number is negative")
        self._output.publish(Float64(data=self._gain * message.data))


if __name__ == "__main__":
    raise SystemExit(run_node(EchoNode))
