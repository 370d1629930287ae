"""Finds spatial relations between objects, from a detector's boxes and a depth image.

A `frame` becomes a point `cloud`, `segmentation` finds each object's `surface` in it, and
`relations` tests the geometry. `scene` runs these steps for one frame. `queries` collects the
answers of several frames for a `vote`. Together they are Algorithm 3 of Mauro et al.
"""
