# One argument of an action, or one piece of an attempt's context.
string name
string value
