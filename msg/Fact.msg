# What is known of one fact.

uint8 NOT_SEEN=0
uint8 TRUE=1
uint8 FALSE=2

string fact
uint8 answer
float64 confidence             # How sure the answer is; 0 if not seen
float64 age                    # Seconds
string source
bool is_assumed                # Only in WorldState: check never answers from an assumption
