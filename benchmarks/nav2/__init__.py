"""Measures predictions for one action whose goals differ: Nav2's trips, and logs with arguments."""

from benchmarks.nav2 import arguments, giving_up, in_flight, start, trips

PARTS = {
    "start": start.sites,
    "in_flight": in_flight.measure,
    "giving_up": giving_up.measure,
    "strands": arguments.strands,
    "care_home": arguments.care_home,
    "barn": arguments.barn,
    "never_made": trips.never_made,
    "trip_growth": trips.growth,
}
