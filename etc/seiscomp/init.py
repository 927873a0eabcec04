"""Tells the `seiscomp` command how to run sonoquake. It runs in the host's Python, so it imports nothing of ours."""

import os
import signal

import seiscomp.kernel


class Module(seiscomp.kernel.Module):
    def __init__(self, env):
        seiscomp.kernel.Module.__init__(self, env, env.moduleName(__file__))
        self.killTimeout = 30

    def updateConfigProxy(self):
        # "trunk" writes the bindings to the database, where the running module finds them.
        return "trunk"

    def supportsAliases(self):
        return True

    def reload(self):
        if not self.isRunning():
            self.env.log(f"{self.name} is not running")
            return 1
        self.env.log(f"reloading {self.name}")
        with open(self.env.lockFile(self.name)) as file:
            os.kill(int(file.readline()), signal.SIGHUP)
        return 0
