"""Packets in, results out: channel state, gaps, time order and scheduling."""
