# The FetchIt! task of Frasca and Scheutz (2022), tables I and II. A station is named for what lies
# on it, and the paper's `agent` is left out: a monitor has one robot.
version: 1

actions:
  find: {parameters: [object]}
  grasp: {parameters: [object]}
  pick_up: {parameters: [object]}
  release: {parameters: [object]}
  go_to: {parameters: [station]}
  carry: {parameters: [object, station]}
  place: {parameters: [object, container]}
  deliver: {parameters: [container]}
  open_gripper:
  close_gripper:

scripts:
  fetch:
    parameters: [object, container]
    steps:
      - go_to(object)
      - pick_up(object)
      - carry(object, container)
      - place(object, container)

  assemble:
    parameters: [container]
    steps:
      - fetch(screw, container)
      - fetch(screw, container)
      - fetch(small_gear, container)
      - fetch(large_gear, container)
      - fetch(gearbox_top, container)
      - fetch(gearbox_bottom, container)
      - deliver(container)
