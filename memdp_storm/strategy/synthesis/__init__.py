"""From a solver's plans to a strategy's graph."""
