"""Keeps a subclass from inheriting a shortcut for a method that it has replaced."""

from collections.abc import Iterable


def owner(subclass: type, name: str) -> type:
    """The class from which it has an attribute."""
    return next(each for each in subclass.__mro__ if name in vars(each))


def withdraw(subclass: type, base: type, methods: Iterable[str], shortcuts: Iterable[str]) -> None:
    """Reset each shortcut to that of the ``base``, unless it is as new as all these methods."""

    def age(name: str) -> int:
        return subclass.__mro__.index(owner(subclass, name))

    newest = min(map(age, methods))
    for name in shortcuts:
        if age(name) > newest and getattr(subclass, name) is not vars(base)[name]:
            setattr(subclass, name, vars(base)[name])
