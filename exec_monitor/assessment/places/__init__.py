"""Knows where the robot goes, so that an answer can be for one trip and not for any.

`site` reads the places and the trips of a store, and `named_values` those of a domain file.
`itinerary` turns the places in a task into the features of its steps, with path lengths from
`distances`, and `notes` tells the evidence for them. `site_map` summarises it all for people,
and `drawing` lays that out as a picture.
"""
