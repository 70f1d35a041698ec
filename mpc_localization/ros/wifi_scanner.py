"""The node that scans with a real Wi-Fi card."""

from sensor_msgs.msg import PointCloud2

from mpc_localization.io.messages import pack_scan, topics
from mpc_localization.io.wifi_scan.scanner import WifiScanner
from mpc_localization.io.wifi_scan.settings import ScannerSettings
from mpc_localization.ros import qos
from mpc_localization.ros.base import BaseNode
from mpc_localization.ros.diagnostics import Health

_POLL_S = 0.05  # how late a stamp can be


class WifiScannerNode(BaseNode):
    """Publishes each scan's fresh readings on ``rssi``. It outlasts a card that comes and goes."""

    def __init__(self) -> None:
        super().__init__("wifi_scanner")
        settings = self.declare_settings(ScannerSettings)
        self._scanner, self._frame_id = WifiScanner(settings), settings.frame_id
        self._scans = self.create_publisher(PointCloud2, topics.RSSI, qos.DEPTH)
        self._logged = ""
        self.every(_POLL_S, self._poll)

    def health(self) -> Health:
        """The tool in use, its tallies, and what keeps it from scanning."""
        scanner = self._scanner
        summary = f"scanning with {scanner.tool}" if scanner.tool else "not scanning"
        warnings = (scanner.problem,) if scanner.problem else ()
        failed = bool(warnings) and not scanner.counts["scans"]
        return Health(summary, dict(scanner.counts), warnings, failed)

    def close(self) -> None:
        """End the scan that is under way."""
        self._scanner.close()

    def _poll(self) -> None:
        if scan := self._scanner.poll(self.now_s()):
            self._scans.publish(pack_scan(scan, self._frame_id))
        if self._scanner.problem not in ("", self._logged):
            self._logged = self._scanner.problem
            self.get_logger().warning(self._logged)
