# sonoquake detects, picks, classifies and locates, or adds a class to Earthworm's own events.
#
# A command behind # shows its default, and "" is none. Switches are 1 and 0. Paths are relative to EW_PARAMS.
# As in any command file, @FILE includes another, and variables come from earthworm_commonvars.d or the environment.
# After a change, run `sonoquake doctor` and restart the module.
