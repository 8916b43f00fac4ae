"""Traffic through time, vehicle by vehicle: lanes, the vehicles that use them, the engine, and what it measures."""
