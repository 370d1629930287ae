# The FetchIt! task of Frasca and Scheutz (2022), tables I and II. A station is named for what lies
# on it, and the paper's `agent` is left out: a monitor has one robot.
version: 1

initial: at(caddy)

actions:
  find:
    parameters: [object]
    goal: {arguments: [$object]}
    pre: at(object)
    success: see(object)
  grasp:
    parameters: [object]
    goal: {arguments: [$object]}
    pre: at(object)
    success: grasping(object)
  pick_up:
    parameters: [object]
    goal: {arguments: [$object]}
    pre: at(object) and not holding(*)
    success: holding(object)
  release:
    parameters: [object]
    goal: {arguments: [$object]}
    success: not grasping(object) and not holding(object)
  go_to:
    parameters: [station]
    goal: {arguments: [$station]}
    success: not at(*) and at(station)
  carry:
    parameters: [object, station]
    goal: {arguments: [$object, $station]}
    operating: holding(object)
    success: not at(*) and at(station)
  place:
    parameters: [object, container]
    goal: {arguments: [$object, $container]}
    pre: holding(object) and at(container)
    success:
      - in(object, container)
      - not holding(object)
  deliver:
    parameters: [container]
    goal: {arguments: [$container]}
    pre: at(container)
    success: on(container, table)
  open_gripper:
  close_gripper:

scripts:
  fetch:
    parameters: [object, container]
    pre: at(container)
    success: in(object, container)
    steps:
      - go_to(object)
      - pick_up(object)
      - carry(object, container)
      - place(object, container)

  assemble:
    parameters: [container]
    pre: at(container)
    success: on(container, table)
    steps:
      - fetch(screw, container)
      - fetch(screw, container)
      - fetch(small_gear, container)
      - fetch(large_gear, container)
      - fetch(gearbox_top, container)
      - fetch(gearbox_bottom, container)
      - deliver(container)
