"""Keeps track of which facts hold in the world.

`fact_store` is the one store of facts. Behaviour trees read it through `world`, and the
`world_state` node fills it through `tracker`. `effects` compares a step's declared effects with
what was observed.
"""
