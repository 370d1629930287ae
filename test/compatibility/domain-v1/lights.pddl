(define (domain lights) (:types lamp) (:constants left right - lamp)
  (:predicates (lit ?l - lamp))
  (:action light :parameters (?l - lamp) :effect (lit ?l)))
