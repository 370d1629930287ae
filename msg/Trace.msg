# One sampled run of a task. A script comes before the steps inside it.

bool succeeded
TraceStep[] steps
