"""The checks from which alarms are derived. Each is a function of the model, which it reads through the queries."""
