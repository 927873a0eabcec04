"""What the launcher in the host's `bin` runs. Its first argument is the name under which it was called."""

import sys


def main(name: str, arguments: list[str]) -> int:
    if arguments and not arguments[0].startswith("-"):
        # In the host's environment the launcher hides the ordinary command of the same name.
        from sonoquake.cli import main as commands

        commands(arguments)
        return 0
    from sonoquake.service.seiscomp.module import start

    return start(name, arguments)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1], sys.argv[2:]))
