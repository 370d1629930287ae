<launch>
  <arg name="namespace" default="" description="The robot's namespace"/>
  <arg name="use_sim_time" default="false" description="Follow /clock"/>
  <arg name="params_file" default="$(find-pkg-share exec_monitor)/config/monitor.yaml"
       description="Parameters of all nodes"/>
  <arg name="use_respawn" default="false" description="Restart a node that dies"/>
  <arg name="log_level" default="info" description="debug, info, warn, error or fatal"/>
  <arg name="db" default="" description="The store; overrides params_file"/>
  <arg name="domain" default="" description="A domain file; overrides params_file"/>

  <!-- A param takes no condition, so an empty argument goes to a name that no node declares.
       The x is there because the parser does not read '' as empty. -->
  <let name="db_parameter" value="db"/>
  <let name="db_parameter" value="unset_db" if="$(equals 'x$(var db)' x)"/>
  <let name="domain_parameter" value="domain"/>
  <let name="domain_parameter" value="unset_domain" if="$(equals 'x$(var domain)' x)"/>

  <node pkg="exec_monitor" exec="experience_logger" name="experience_logger"
        namespace="$(var namespace)" output="screen" respawn="$(var use_respawn)"
        respawn_delay="2.0" ros_args="--log-level $(var log_level)">
    <param from="$(var params_file)"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
    <param name="$(var db_parameter)" value="$(var db)" type="str"/>
  </node>

  <node pkg="exec_monitor" exec="assessor" name="assessor"
        namespace="$(var namespace)" output="screen" respawn="$(var use_respawn)"
        respawn_delay="2.0" ros_args="--log-level $(var log_level)">
    <param from="$(var params_file)"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
    <param name="$(var db_parameter)" value="$(var db)" type="str"/>
    <param name="$(var domain_parameter)" value="$(var domain)" type="str"/>
  </node>

  <node pkg="exec_monitor" exec="plan_monitor" name="plan_monitor"
        namespace="$(var namespace)" output="screen" respawn="$(var use_respawn)"
        respawn_delay="2.0" ros_args="--log-level $(var log_level)">
    <param from="$(var params_file)"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
    <param name="$(var db_parameter)" value="$(var db)" type="str"/>
    <param name="$(var domain_parameter)" value="$(var domain)" type="str"/>
  </node>

  <node pkg="exec_monitor" exec="ft_classifier" name="ft_classifier"
        namespace="$(var namespace)" output="screen" respawn="$(var use_respawn)"
        respawn_delay="2.0" ros_args="--log-level $(var log_level)">
    <param from="$(var params_file)"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
    <param name="$(var db_parameter)" value="$(var db)" type="str"/>
  </node>

  <node pkg="exec_monitor" exec="world_state" name="world_state"
        namespace="$(var namespace)" output="screen" respawn="$(var use_respawn)"
        respawn_delay="2.0" ros_args="--log-level $(var log_level)">
    <param from="$(var params_file)"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
    <param name="$(var domain_parameter)" value="$(var domain)" type="str"/>
  </node>

  <node pkg="exec_monitor" exec="perception" name="perception"
        namespace="$(var namespace)" output="screen" respawn="$(var use_respawn)"
        respawn_delay="2.0" ros_args="--log-level $(var log_level)">
    <param from="$(var params_file)"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
    <param name="$(var domain_parameter)" value="$(var domain)" type="str"/>
  </node>

  <node pkg="exec_monitor" exec="recovery" name="recovery"
        namespace="$(var namespace)" output="screen" respawn="$(var use_respawn)"
        respawn_delay="2.0" ros_args="--log-level $(var log_level)">
    <param from="$(var params_file)"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
    <param name="$(var db_parameter)" value="$(var db)" type="str"/>
    <param name="$(var domain_parameter)" value="$(var domain)" type="str"/>
  </node>

  <node pkg="exec_monitor" exec="executor" name="executor"
        namespace="$(var namespace)" output="screen" respawn="$(var use_respawn)"
        respawn_delay="2.0" ros_args="--log-level $(var log_level)">
    <param from="$(var params_file)"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
    <param name="$(var domain_parameter)" value="$(var domain)" type="str"/>
  </node>
</launch>
