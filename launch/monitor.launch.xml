<launch>
  <arg name="namespace" default="" description="The robot's namespace"/>
  <arg name="use_sim_time" default="false" description="Follow /clock"/>
  <arg name="params_file" default="$(find-pkg-share exec_monitor)/config/monitor.yaml"
       description="Parameters of all nodes"/>
  <arg name="use_respawn" default="false" description="Restart a node that dies"/>
  <arg name="use_composition" default="false"
       description="Run the logger, the assessor and the plan monitor in one process"/>
  <arg name="log_level" default="info" description="debug, info, warn, error or fatal"/>
  <arg name="db" default="" description="The store; overrides params_file"/>
  <arg name="domain" default="" description="A domain file; overrides params_file"/>
  <arg name="rules" default="" description="A file of outcome rules; overrides params_file"/>

  <!-- A param takes no condition, so an empty argument goes to a name that no node declares.
       The x is there because the parser does not read '' as empty. -->
  <let name="db_parameter" value="db"/>
  <let name="db_parameter" value="unset_db" if="$(equals 'x$(var db)' x)"/>
  <let name="domain_parameter" value="domain"/>
  <let name="domain_parameter" value="unset_domain" if="$(equals 'x$(var domain)' x)"/>
  <let name="rules_parameter" value="rules"/>
  <let name="rules_parameter" value="unset_rules" if="$(equals 'x$(var rules)' x)"/>

  <include file="$(find-pkg-share exec_monitor)/launch/node.launch.xml" if="$(var use_composition)">
    <arg name="executable" value="composed"/>
  </include>
  <include file="$(find-pkg-share exec_monitor)/launch/node.launch.xml" unless="$(var use_composition)">
    <arg name="executable" value="experience_logger"/>
  </include>
  <include file="$(find-pkg-share exec_monitor)/launch/node.launch.xml" unless="$(var use_composition)">
    <arg name="executable" value="assessor"/>
  </include>
  <include file="$(find-pkg-share exec_monitor)/launch/node.launch.xml" unless="$(var use_composition)">
    <arg name="executable" value="plan_monitor"/>
  </include>
  <include file="$(find-pkg-share exec_monitor)/launch/node.launch.xml">
    <arg name="executable" value="ft_classifier"/>
  </include>
  <include file="$(find-pkg-share exec_monitor)/launch/node.launch.xml">
    <arg name="executable" value="world_state"/>
  </include>
  <include file="$(find-pkg-share exec_monitor)/launch/node.launch.xml">
    <arg name="executable" value="perception"/>
  </include>
  <include file="$(find-pkg-share exec_monitor)/launch/node.launch.xml">
    <arg name="executable" value="recovery"/>
  </include>
  <include file="$(find-pkg-share exec_monitor)/launch/node.launch.xml">
    <arg name="executable" value="executor"/>
  </include>
</launch>
