"""Wires a source, the engine and sinks together."""
