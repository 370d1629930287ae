# Predicted against actual, over the runs of one task. NaN where there are none to go by.

string task
uint64 runs                    # With any outcome
uint64 successes
uint64 failures
uint64 compared                # The successes and failures that have a prediction. The fields below are about these
float64 predicted_success      # The mean predicted chance
float64 actual_success         # The share that succeeded with no switch or recovery
float64 sampling_error         # With right predictions, the two differ by less 19 times in 20
float64 predicted_seconds      # The median of the predicted medians, for those successes
float64 actual_seconds         # Their median
float64 coverage               # The share of them inside the predicted 5% to 95%
