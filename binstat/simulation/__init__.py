"""Binary networks and Ornstein-Uhlenbeck processes, simulated exactly."""
