"""RMTPP: a recurrent network that steps at every event."""
