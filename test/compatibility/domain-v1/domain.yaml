version: 1
initial: ready and at(dock)
values: {gear: {x: 1.0}}
pddl: {domain: lights.pddl}
tasks: [{say: "light the {which}", types: {which: lamp}, goals: lit(which)}]
sensors: {ready: {topic: status, field: level, below: 2, lifetime: 5}}
perception: {facts: {"holding(item)": "hold(hand, item)"}, labels: {gear: cog}, search: look, search_time: 3}

actions:
  look: {prior: {success: 1, duration: 1, fixed: true}}
  grasp:
    parameters: [item]
    server: arm/grasp
    type: my_msgs/action/Grasp
    goal: {name: $item, x: $values.$item.x}
    timeout: 30
    interruptible: false
    pre: at(dock) or at(table)
    operating: ready
    success: [{effect: holding(item), probability: 0.9}]
    failure: not holding(*)
    prior: {success: 0.5, duration: 10, spread: 2, fixed: true}

scripts:
  collect:
    parameters: [item]
    pre: ready
    success: holding(item)
    steps:
      - label: start
      - {while: not ready, do: look}
      - {if: not ready, goto: start}
      - {if: ready, then: {retry: grasp(item), attempts: 2}, else: look}
      - fallback: [look, look]
      - {preempt: look, retreat: look, attempts: 2}

goals:
  tidy: {value: [{if: ready, then: 10}, 1], deadline: 60, plans: [collect(gear)]}
