"""Keeps a subclass from inheriting a shortcut for a method that it has replaced."""

from collections.abc import Iterable


def withdraw(subclass: type, base: type, methods: Iterable[str], shortcuts: Iterable[str]) -> None:
    """Reset each shortcut to that of the ``base``, unless it is as new as all these methods."""

    def age(name: str) -> int:
        return next(n for n, owner in enumerate(subclass.__mro__) if name in vars(owner))

    newest = min(map(age, methods))
    for name in shortcuts:
        if age(name) > newest and getattr(subclass, name) is not vars(base)[name]:
            setattr(subclass, name, vars(base)[name])
