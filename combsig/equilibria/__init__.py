"""Moving among the many equilibria that responsive greens allow."""
