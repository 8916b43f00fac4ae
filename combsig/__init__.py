"""Traffic assignment and signal timing, solved together by simulated annealing."""


# The public names are listed in __init__.pyi and load on first use, which keeps `combsig --help` quick.
# Even the loader waits until then, as a Ctrl-C while this file runs is beyond the command's reach.
def _attach() -> None:
    import lazy_loader

    names = ("__getattr__", "__dir__", "__all__")
    globals().update(zip(names, lazy_loader.attach_stub(__name__, __file__), strict=True))


def __getattr__(name: str) -> object:
    _attach()
    return globals()["__all__"] if name == "__all__" else globals()["__getattr__"](name)


def __dir__() -> list[str]:
    _attach()
    return list(globals()["__dir__"]())
