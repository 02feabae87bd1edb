"""The base class and field types of every settings model."""

from collections.abc import Callable
from typing import Annotated, Any

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    StringConstraints,
    ValidationInfo,
    model_validator,
)

from stowatt.base.booleans import CHECKED_BEFORE, RefusesBooleans


class Frozen(BaseModel):
    """Immutable, and intolerant of unknown fields: a misspelt limit must not be ignored."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True
    )


class Model(Frozen, RefusesBooleans):
    """The base of what a user writes. What Stowatt works out itself need only be `Frozen`."""


def input_check(check: Callable[[Any], Any]) -> Any:
    """A model validator that a stored document is spared, since it passed on its way in."""

    def unless_stored(model: Any, info: ValidationInfo) -> Any:
        return model if info.context is CHECKED_BEFORE else check(model)

    return model_validator(mode="after")(unless_stored)


# Safe in a URL path, a Kafka key and a Redis key.
Name = Annotated[str, StringConstraints(pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]*$", max_length=64)]
Currency = Annotated[str, StringConstraints(pattern=r"^[A-Za-z]{3}$", to_upper=True)]
Fraction = Annotated[float, Field(ge=0, le=1)]
Efficiency = Annotated[float, Field(gt=0, le=1)]
Positive = Annotated[float, Field(gt=0, le=1e12)]
NonNegative = Annotated[float, Field(ge=0, le=1e12)]
