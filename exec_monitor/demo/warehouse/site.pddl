(define (problem site)
  (:domain warehouse)
  (:objects dock table ladder shelf conveyor - place
            brush cloth sponge spray_bottle wrench torch - tool
            guard cover hatch - panel
            diverter roller belt - fixture
            technician - person)
  (:init (at dock) (free hand) (stands_at technician conveyor)
         (built_at diverter conveyor) (built_at roller conveyor) (built_at belt conveyor)
         (mounted guard conveyor) (mounted cover conveyor) (mounted hatch conveyor)
         (wipes brush) (wipes cloth) (wipes sponge)))
