<!-- A mobile robot with Nav2. It takes the arguments of monitor.launch.xml. -->
<launch>
  <let name="preset" value="$(find-pkg-share exec_monitor)/config/nav2"/>
  <arg name="params_file" default="$(var preset)/params.yaml" description="Parameters of all nodes"/>
  <arg name="domain" default="$(var preset)/domain.yaml" description="A domain file"/>
  <arg name="rules" default="$(var preset)/rules.yaml" description="A file of outcome rules"/>

  <include file="$(find-pkg-share exec_monitor)/launch/monitor.launch.xml"/>
</launch>
