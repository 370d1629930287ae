# The record of one action.

string action
uint64 attempts                # With any outcome
uint64 successes               # Those that worked: in time, and with their effects
uint64 failures
float64[] success_interval     # The 90% interval of successes / (successes + failures)
float64 median_seconds         # Of the latest successes, like the next three. NaN if none is timed
float64 slow_seconds           # The 95th percentile
float64[] histogram_edges      # Seconds; one more than the counts
uint32[] histogram_counts
float64 seconds_lost           # Time spent in failed attempts
string[] drift                 # How it has lately changed
string peer_warning            # Set if the robot is worse at it than the rest of its fleet
string[] failed_by             # The failures that the server did not report, such as "12 timed out"
string[] notes                 # How the counts were read
string outer                   # The action inside whose goals it mostly runs; empty if it is only sent by itself
float64 inner_share            # The share of its latest attempts that ran inside another goal
