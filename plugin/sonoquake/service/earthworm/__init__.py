"""The Earthworm module, and the commands that go with it."""
