<?xml version="1.0"?>
<?xml-model href="http://download.ros.org/schema/package_format3.xsd" schematypens="http://www.w3.org/2001/XMLSchema"?>
<package format="3">
  <name>mpc_localization</name>
  <version>0.1.0</version>
  <description>Radio localization from multipath components and a floor plan, in place of AMCL.</description>
  <maintainer email="maintainers@mpc-localization.example">The mpc_localization maintainers</maintainer>
  <license>Apache-2.0</license>

  <exec_depend>python3-filterpy-pip</exec_depend>
  <exec_depend>python3-matplotlib</exec_depend>
  <exec_depend>python3-numpy</exec_depend>
  <exec_depend>python3-pil</exec_depend>
  <exec_depend>python3-scipy</exec_depend>
  <exec_depend>python3-tqdm</exec_depend>
  <exec_depend>python3-yaml</exec_depend>

  <exec_depend>rclpy</exec_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
