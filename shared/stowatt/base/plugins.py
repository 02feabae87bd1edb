"""Find plugins through entry points. The built-in ones register like anyone else's."""

from collections.abc import Iterator
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any, Generic, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from stowatt.base.errors import InputError, describe
from stowatt.base.model import Model

PluginT = TypeVar("PluginT", bound=Model)


class PluginChoice(BaseModel):
    """A plugin's name with its options beside it. A bare name stands for `{name: ...}`."""

    model_config = ConfigDict(frozen=True, extra="allow")

    name: str

    @model_validator(mode="before")
    @classmethod
    def _from_bare_name(cls, value: Any) -> Any:
        return {"name": value} if isinstance(value, str) else value

    @property
    def options(self) -> dict[str, Any]:
        return self.model_extra or {}

    def __repr_args__(self) -> Iterator[tuple[str, Any]]:
        """Options are left out, since one may be a password, and a repr may reach a log."""
        yield "name", self.name


class Registry(Generic[PluginT]):
    """The plugins of one entry-point group. A plugin is a model whose fields are its options."""

    def __init__(self, group: str, noun: str, base: type[PluginT]) -> None:
        self._group, self._noun, self._base = group, noun, base
        self._loaded: dict[str, type[PluginT]] = {}
        self._without_options: dict[type[PluginT], PluginT] = {}

    def names(self) -> list[str]:
        return sorted(_installed(self._group))

    def load(self, name: str) -> type[PluginT]:
        if name not in self._loaded:
            entry = _installed(self._group).get(name)
            if entry is None:
                known = ", ".join(self.names())
                raise InputError(f"there is no {self._noun} named {name!r}; choose from {known}")
            try:
                plugin = entry.load()
            except Exception as error:
                raise InputError(f"{self._noun} {name!r} failed to load: {error!r}") from error
            if not (isinstance(plugin, type) and issubclass(plugin, self._base)):
                raise InputError(f"{self._noun} {name!r} is not a {self._base.__name__} subclass")
            self._loaded[name] = plugin
        return self._loaded[name]

    def create(self, choice: PluginChoice) -> PluginT:
        try:
            return self.load(choice.name).model_validate(choice.options)
        except ValidationError as error:
            raise InputError(f"{self._noun} {choice.name!r}: {describe(error)}") from error

    def shared(self, choice: PluginChoice) -> PluginT:
        """`create` for stateless plugins: all who give no options get the same instance."""
        if choice.model_extra:
            return self.create(choice)
        plugin = self.load(choice.name)
        if plugin not in self._without_options:
            self._without_options[plugin] = self.create(choice)
        return self._without_options[plugin]


@cache
def _installed(group: str) -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group=group)}
