<!-- One process of monitor.launch.xml, which sets the variables. -->
<launch>
  <node pkg="exec_monitor" exec="$(var executable)" namespace="$(var namespace)" output="screen"
        respawn="$(var use_respawn)" respawn_delay="2.0" ros_args="--log-level $(var log_level)">
    <param from="$(var params_file)"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
    <param name="$(var db_parameter)" value="$(var db)" type="str"/>
    <param name="$(var domain_parameter)" value="$(var domain)" type="str"/>
    <param name="$(var rules_parameter)" value="$(var rules)" type="str"/>
  </node>
</launch>
