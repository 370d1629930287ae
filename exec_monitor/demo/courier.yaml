# Two ways to deliver a parcel. The hall is the quicker, when it is clear.
version: 1

actions:
  drive:
    parameters: [stretch]
    goal: {arguments: [$stretch]}

scripts:
  by_the_hall:
    steps: [drive(lobby), drive(hall)]
  by_the_lab:
    steps: [drive(lab), drive(lobby)]

goals:
  deliver:
    value: 100
    deadline: 150
    switch_cost: 5
    plans: [by_the_hall, by_the_lab]
