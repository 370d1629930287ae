pddl: {domain: domain.pddl, problem: site.pddl}

actions:
  go_to: {goal: {arguments: [$from, $to]}}
  look_for:
    goal: {arguments: [$item, $place]}
    failure: searched(item, place)
  pick_up: {goal: {arguments: [$item, $place]}}
  hand_over: {goal: {arguments: [$item, $person, $place]}}
  look_around: {parameters: [object], goal: {arguments: [$object]}}
  # The demo's robot does not serve these.
  point_at: {goal: {arguments: [$item, $place]}}
  wipe: {goal: {arguments: [$fixture, $tool, $place]}}
  grasp_panel: {goal: {arguments: [$panel, $place]}}
  support: {goal: {arguments: [$panel, $place]}}
  lower: {goal: {arguments: [$panel, $place]}}

perception:
  search: look_around
  search_time: 4

tasks:
  - say: ["bring the {tool} to the {person}", "give the {person} the {tool}"]
    goals:
      - on(tool, table) or on(tool, ladder) or on(tool, shelf) or on(tool, *)
      - hold(hand, tool)
      - hold(person, tool)
  - say: find the {tool}
    goals:
      - on(tool, table) or on(tool, ladder) or on(tool, shelf) or on(tool, *)
      - shown(tool)
  - say: clean the {fixture}
    goals:
      - on(cloth, shelf) or on(cloth, table) or on(cloth, ladder) or on(cloth, *)
      - hold(hand, cloth)
      - clean(fixture)
  - say: support the {panel}
    goals:
      - at(conveyor)
      - hold(hand, panel)
      - supported(panel)
  - say: remove the {panel}
    goals:
      - at(conveyor)
      - hold(hand, panel)
      - supported(panel)
      - on(panel, conveyor)
