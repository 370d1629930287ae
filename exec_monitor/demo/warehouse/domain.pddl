; A robot that helps a technician in a warehouse, after the five tasks of Mauro et al.
(define (domain warehouse)
  (:requirements :adl)
  (:types place item holder fixture - object
          tool panel - item
          gripper person - holder)
  (:constants hand - gripper)
  (:predicates
    (at ?place - place)
    (on ?item - item ?place - place)
    (searched ?item - item ?place - place)
    (hold ?holder - holder ?item - item)
    (free ?holder - holder)
    (stands_at ?person - person ?place - place)
    (built_at ?fixture - fixture ?place - place)
    (mounted ?panel - panel ?place - place)
    (supported ?panel - panel)
    (wipes ?tool - tool)
    (clean ?fixture - fixture)
    (shown ?item - item))

  (:action go_to
    :parameters (?from ?to - place)
    :precondition (and (at ?from) (not (= ?from ?to)))
    :effect (and (not (at ?from)) (at ?to)))

  ; It hopes for the best. If the item is not there, the check of its effect fails.
  (:action look_for
    :parameters (?item - tool ?place - place)
    :precondition (and (at ?place)
                       (not (exists (?other - place) (on ?item ?other)))
                       (not (exists (?holder - holder) (hold ?holder ?item))))
    :effect (on ?item ?place))

  (:action pick_up
    :parameters (?item - tool ?place - place)
    :precondition (and (at ?place) (on ?item ?place) (free hand))
    :effect (and (hold hand ?item) (not (free hand)) (not (on ?item ?place))
                 (forall (?other - place) (not (searched ?item ?other)))))

  (:action hand_over
    :parameters (?item - item ?person - person ?place - place)
    :precondition (and (at ?place) (stands_at ?person ?place) (hold hand ?item))
    :effect (and (hold ?person ?item) (not (hold hand ?item)) (free hand)))

  (:action point_at
    :parameters (?item - tool ?place - place)
    :precondition (and (at ?place) (on ?item ?place))
    :effect (shown ?item))

  (:action wipe
    :parameters (?fixture - fixture ?tool - tool ?place - place)
    :precondition (and (at ?place) (built_at ?fixture ?place) (wipes ?tool) (hold hand ?tool))
    :effect (clean ?fixture))

  (:action grasp_panel
    :parameters (?panel - panel ?place - place)
    :precondition (and (at ?place) (mounted ?panel ?place) (free hand))
    :effect (and (hold hand ?panel) (not (free hand))))

  (:action support
    :parameters (?panel - panel ?place - place)
    :precondition (and (at ?place) (mounted ?panel ?place) (hold hand ?panel))
    :effect (and (supported ?panel) (hold hand ?panel)))

  (:action lower
    :parameters (?panel - panel ?place - place)
    :precondition (and (at ?place) (mounted ?panel ?place) (supported ?panel) (hold hand ?panel))
    :effect (and (on ?panel ?place) (not (mounted ?panel ?place)) (not (supported ?panel))
                 (not (hold hand ?panel)) (free hand))))
