<library path=".">
  <class name="Dashboard" type="exec_monitor.dashboard.plugin.DashboardPlugin"
         base_class_type="rqt_gui_py::Plugin">
    <description>Running goals, the record of each action, assessments, preemption and events.</description>
    <qtgui>
      <group>
        <label>Robot Tools</label>
        <icon type="theme">folder</icon>
        <statustip>Plugins related to robot tools.</statustip>
      </group>
      <label>Execution Monitor</label>
      <icon type="file">icon.png</icon>
      <statustip>Will the task work, and how long will it take?</statustip>
    </qtgui>
  </class>
</library>
