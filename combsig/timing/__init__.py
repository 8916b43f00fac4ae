"""The search for the best signal plan, given that drivers reroute."""
