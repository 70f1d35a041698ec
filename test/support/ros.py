"""A private ROS graph for a test: nodes as real processes, and a probe node to talk to them.

    def test_something(tmp_path):
        with RosGraph(tmp_path) as ros:
            ros.start("mpc_estimator", {"estimator.method": "auto"})
            heard = ros.collect(PointCloud2, "paths")
            ros.publisher(Image, "snapshots").publish(message)
            ros.wait_until(lambda: heard, "paths")

Importing this module skips the importing tests where ROS is absent. Leaving the block interrupts
the nodes, and fails if one of them ends badly or printed a traceback.
"""

import contextlib
import os
import threading
import time

import pytest

from mpc_localization.ros import local
from mpc_localization.ros.executables import require_ros

rclpy = pytest.importorskip("rclpy")

from diagnostic_msgs.msg import DiagnosticArray  # noqa: E402
from rcl_interfaces.srv import SetParameters  # noqa: E402
from rclpy.executors import SingleThreadedExecutor  # noqa: E402
from rclpy.parameter import Parameter  # noqa: E402

TIMEOUT_S = float(os.environ.get("MPC_LOCALIZATION_TEST_TIMEOUT_S", 120))
_POLL_S = 0.01  # for what no message announces
_BARE = {"start_parameter_services": False, "enable_rosout": False}


class RosGraph:
    def __init__(self, folder):
        self.folder = folder
        self._logs = {}
        self._statuses = {}
        self._clients = {}
        self._stack = contextlib.ExitStack()

    def __enter__(self):
        require_ros()
        local.keep_on_loopback()
        self.domain = self._stack.enter_context(local.private_domain())
        self._context = rclpy.Context()
        self._context.init(args=[], domain_id=self.domain)
        self.node = rclpy.create_node("probe", context=self._context, **_BARE)
        self.node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 100)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self._news = threading.Event()
        self._spinning = True
        self._thread = threading.Thread(target=self._spin, daemon=True)
        self._thread.start()
        return self

    def __exit__(self, error_type, *_):
        with self._stack:
            local.stop(list(self._logs))
            self._spinning = False
            self._executor.create_task(lambda: None)
            self._thread.join()
            self._executor.shutdown()
            self.node.destroy_node()
            self._context.shutdown()
        for process in self._logs:
            if error_type:
                print(self.log(process))
            else:
                self._check_end(process)

    def start(self, executable, parameters=None, *, name="", namespace="", extra=()):
        """Start a node by its executable's name, or by a whole command; ``extra`` is ROS's."""
        parameters = {"diagnostic_updater.period": 0.4, **(parameters or {})}  # less waiting
        command = local.node_command(executable) if isinstance(executable, str) else executable
        words = [*command, *local.ros_arguments(parameters, name, namespace), *extra]
        return self.run(words)

    def run(self, command):
        """Start any program in this graph's domain."""
        path = self.folder / f"process-{self.domain}-{time.monotonic_ns()}.log"
        with path.open("wb") as output:
            process = local.start([str(word) for word in command], self.domain, output)
        self._logs[process] = path
        return process

    def stop(self, process):
        """Interrupt one process now, and check that it ends well."""
        local.stop([process])
        self._check_end(process)
        del self._logs[process]

    def wait_for_exit(self, process, timeout_s=TIMEOUT_S):
        """The exit status and output of a process that is meant to end by itself."""
        status, log = process.wait(timeout_s), self.forget(process)
        assert "Traceback" not in log, log
        return status, log

    def forget(self, process):
        """Stop watching over a process, and return its output so far."""
        return self._logs.pop(process).read_text()

    def log(self, process):
        return self._logs[process].read_text()

    @contextlib.contextmanager
    def other_node(self, name="other"):
        """A node that DDS takes for another process. It is not spun."""
        context = rclpy.Context()
        context.init(args=[], domain_id=self.domain)
        node = rclpy.create_node(name, context=context, **_BARE)
        try:
            yield node
        finally:
            node.destroy_node()
            context.shutdown()

    def collect(self, kind, topic, qos=1000):
        """A list that grows with each message; waits until a publisher is there."""
        messages = []
        self.node.create_subscription(kind, topic, lambda message: messages.append(message), qos)
        self.wait_until(lambda: self.node.count_publishers(topic), f"a publisher on {topic}")
        return messages

    def unsubscribe(self, subscription):
        """Only the spinning thread may destroy a subscription."""
        self._executor.create_task(self.node.destroy_subscription, subscription)

    def publisher(self, kind, topic, qos=1000, subscribers=1):
        """A publisher that has found its subscribers."""
        publisher = self.node.create_publisher(kind, topic, qos)
        self.wait_until(
            lambda: publisher.get_subscription_count() >= subscribers, f"a subscriber on {topic}"
        )
        return publisher

    def call(self, kind, service, request=None):
        # One client a service, as Nav2 keeps: DDS may lose the answer to a brand-new one.
        if service not in self._clients:
            self._clients[service] = self.node.create_client(kind, service)
        client = self._clients[service]
        self.wait_until(client.service_is_ready, f"the service {service}")
        answer = client.call_async(request or kind.Request())
        self.wait_until(answer.done, f"an answer from {service}")
        return answer.result()

    def set_parameter(self, node_name, name, value):
        """The node's answer, with ``successful`` and ``reason``."""
        request = SetParameters.Request(
            parameters=[Parameter(name, value=value).to_parameter_msg()]
        )
        return self.call(SetParameters, f"{node_name}/set_parameters", request).results[0]

    def status(self, node_name):
        """The node's latest DiagnosticStatus; waiting for the first is waiting until it runs."""
        name = "/" + node_name.lstrip("/")
        return self.wait_until(lambda: self._statuses.get(name), f"diagnostics of {name}")

    def figure(self, node_name, key):
        """A number from the node's diagnostics; a counter that is absent is 0."""
        return float({pair.key: pair.value for pair in self.status(node_name).values}.get(key, 0))

    def wait_until(self, condition, what, timeout_s=TIMEOUT_S):
        """Return the condition's first true value; fail at once if a node dies meanwhile."""
        deadline = time.monotonic() + timeout_s
        while not (value := condition()):
            for process in self._logs:
                assert not process.poll(), f"{process.args} died:\n{self.log(process)}"
            assert time.monotonic() < deadline, f"waited in vain for {what}"
            self._news.wait(_POLL_S)
            self._news.clear()
        return value

    def _check_end(self, process):
        log = self.log(process)
        assert process.returncode == 0 and "Traceback" not in log, f"{process.args}:\n{log}"

    def _on_diagnostics(self, message):
        self._statuses.update({status.name: status for status in message.status})

    def _spin(self):
        while self._spinning:
            self._executor.spin_once()
            self._news.set()
