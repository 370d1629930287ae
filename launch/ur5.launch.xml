<!-- A UR arm, with MoveIt 2 and a gripper if it has them. It takes the arguments of monitor.launch.xml. -->
<launch>
  <let name="preset" value="$(find-pkg-share exec_monitor)/config/ur5"/>
  <arg name="params_file" default="$(var preset)/params.yaml" description="Parameters of all nodes"/>
  <arg name="domain" default="$(var preset)/domain.yaml" description="A domain file"/>

  <include file="$(find-pkg-share exec_monitor)/launch/monitor.launch.xml"/>
</launch>
