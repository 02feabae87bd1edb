"""Parse XML safely, and read its fields whatever their namespace."""

import math
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from stowatt.base.errors import InputError
from stowatt.readers.limits import MAX_NODES, check_count
from stowatt.readers.text import quoted


def parse_xml(text: str) -> Element:
    """The root element, with the namespaces taken off every tag."""
    check_count(text.count("<"), MAX_NODES, "XML tags")
    try:
        root: Element = fromstring(text.lstrip())
    except DefusedXmlException as error:
        raise InputError("declares XML entities, which are refused as unsafe") from error
    except ParseError as error:
        cause = "is not well-formed XML: it is cut short here, or a tag or sign is out of place"
        raise InputError(cause, line=error.position[0]) from error
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def text_of(element: Element, path: str) -> str:
    return (element.findtext(path) or "").strip()


def number_of(element: Element, path: str, default: float | None = None) -> float:
    text = text_of(element, path)
    if not text and default is not None:
        return default
    try:
        if math.isfinite(number := float(text)) and abs(number) < 1e15:
            return number
    except ValueError:
        pass
    raise InputError(f"<{path}> of a <{element.tag}> is {quoted(text)}, which is not a number")
