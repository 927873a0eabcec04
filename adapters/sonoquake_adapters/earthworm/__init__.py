"""Earthworm: its rings, messages, command files and servers."""
