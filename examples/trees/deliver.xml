<!-- A courier fetches a parcel. If the grasp fails, it looks again from another side. -->
<root BTCPP_format="4" main_tree_to_execute="Deliver">
  <BehaviorTree ID="Deliver">
    <Sequence>
      <Undock/>
      <SubTree ID="GoTo" name="to the shelf" place="shelf"/>
      <RecoveryNode name="fetch" number_of_retries="2">
        <Sequence>
          <FindParcel/>
          <Grasp/>
        </Sequence>
        <StepAside/>
      </RecoveryNode>
      <SubTree ID="GoTo" name="to the desk" place="desk"/>
      <Timeout msec="60000">
        <Parallel>
          <Announce/>
          <HandOver/>
        </Parallel>
      </Timeout>
    </Sequence>
  </BehaviorTree>

  <BehaviorTree ID="GoTo">
    <ReactiveSequence>
      <BatteryOk/>
      <Drive place="{place}"/>
    </ReactiveSequence>
  </BehaviorTree>
</root>
