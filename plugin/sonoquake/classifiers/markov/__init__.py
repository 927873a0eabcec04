"""Hidden Markov models of seismic events (Beyreuther 2011)."""
