"""The topics, as relative names, and their message types."""

SNAPSHOTS = "snapshots"
PATHS = "paths"
TRACKS = "tracks"
RANGES = "ranges"
TDOA = "tdoa"
RSSI = "rssi"
ODOMETRY = "odom"
HEADING = "heading"
POSE = "amcl_pose"
RADIO_ODOMETRY = "odometry/radio"
INITIAL_POSE = "initialpose"
TRUTH = "ground_truth"
SITE = "site"
MAP = "map"
TF = "tf"
TF_STATIC = "tf_static"

POINT_CLOUD = "sensor_msgs/msg/PointCloud2"
TYPES = {
    SNAPSHOTS: POINT_CLOUD,
    PATHS: POINT_CLOUD,
    TRACKS: POINT_CLOUD,
    RANGES: "sensor_msgs/msg/Range",
    TDOA: POINT_CLOUD,
    RSSI: POINT_CLOUD,
    ODOMETRY: "nav_msgs/msg/Odometry",
    HEADING: "sensor_msgs/msg/Imu",
    POSE: "geometry_msgs/msg/PoseWithCovarianceStamped",
    INITIAL_POSE: "geometry_msgs/msg/PoseWithCovarianceStamped",
    TRUTH: "geometry_msgs/msg/PoseStamped",
    SITE: "std_msgs/msg/String",
    MAP: "nav_msgs/msg/OccupancyGrid",
    TF: "tf2_msgs/msg/TFMessage",
    TF_STATIC: "tf2_msgs/msg/TFMessage",
}
