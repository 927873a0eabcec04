"""`sonoquake methods`."""


def command() -> None:
    """List the detectors, pickers and classifiers."""
    from sonoquake import methods

    for kind in methods.BUILT_IN:
        print(f"{kind}s")
        for name, summary in methods.summaries(kind).items():
            print(f"  {name:<17}{summary}")
