"""An e-mail address that means the same in a header, to a server and to the allow-list."""

import re
from typing import Annotated

from pydantic import AfterValidator, Field

# Narrower than the standard, in which quotes, `%` and `!` can route mail beyond its domain.
_PLAIN = re.compile(r"[\w+'-]+(\.[\w+'-]+)*@[A-Za-z0-9-]+(\.[A-Za-z0-9-]+)*", re.ASCII)


def _check(text: str) -> str:
    if not _PLAIN.fullmatch(text):
        raise ValueError("must be one plain e-mail address, such as desk@example.com")
    return text


MailAddress = Annotated[str, Field(max_length=254), AfterValidator(_check)]
