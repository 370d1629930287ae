# Something that is associated with an action's failures. It need not be their cause.

string action
string name                    # Such as "battery", "argument object" or "previous outcome"
float64 strength               # The worst level's failure rate less that of all the others
float64 p_value                # Given the other factors, and corrected for the number tried
FactorLevel[] levels           # Worst first
string[] related               # Other factors that are correlated with this one, and may be the real cause
bool is_symptom                # Known only once the attempt has ended, so it cannot predict
