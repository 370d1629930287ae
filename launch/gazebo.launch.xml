<!-- An arm in Gazebo, on simulated time. It takes the arguments of monitor.launch.xml. -->
<launch>
  <let name="preset" value="$(find-pkg-share exec_monitor)/config/gazebo"/>
  <arg name="params_file" default="$(var preset)/params.yaml" description="Parameters of all nodes"/>
  <arg name="domain" default="$(var preset)/domain.yaml" description="A domain file"/>
  <arg name="namespace" default="" description="The robot's namespace"/>
  <arg name="use_sim_time" default="true" description="Follow /clock"/>
  <arg name="db" default="~/.local/share/exec_monitor/gazebo/$(var namespace)/experience.db"
       description="The store; by default apart from a real robot's"/>
  <arg name="bridge" default="true" description="Start ros_gz_bridge for the clock and the wrench"/>
  <arg name="bridge_file" default="$(var preset)/bridge.yaml" description="What it bridges"/>

  <node pkg="ros_gz_bridge" exec="parameter_bridge" name="exec_monitor_bridge"
        namespace="$(var namespace)" if="$(var bridge)">
    <param name="config_file" value="$(var bridge_file)"/>
  </node>

  <include file="$(find-pkg-share exec_monitor)/launch/monitor.launch.xml"/>
</launch>
