"""Apply a JSON merge patch (RFC 7396) to a site."""

from collections.abc import Iterator
from typing import Any

from stowatt.ageing import AGEING_MODELS
from stowatt.base.plugins import Registry
from stowatt.battery.presets import BATTERY_PRESETS
from stowatt.drivers import DRIVERS, METER_OPTIONS, METERS
from stowatt.site import Site
from stowatt.strategies import STRATEGIES

_PLUGINS: dict[tuple[str, ...], Registry[Any]] = {
    ("strategy",): STRATEGIES,
    ("device",): DRIVERS,
    **{("device", option): METERS for option in METER_OPTIONS},
    ("battery", "ageing"): AGEING_MODELS,
}


def patched(site: Site, patch: dict[str, Any]) -> Site:
    return Site.model_validate(_merged(site.model_dump(mode="json"), patch, ()))


def idle_nulls(old: Site, new: Site, patch: dict[str, Any]) -> list[str]:
    """A warning for each null that names no field. The RFC lets it pass, but it may be misspelt."""
    # A section that the patch itself adds has its fields only afterwards.
    before, after = (
        list(_nulls_without_field(one.model_dump(mode="json"), patch, ())) for one in (old, new)
    )
    return [
        f"the site has no {'.'.join(path)}, so null removed nothing; check the spelling"
        for path in before
        if path in after
    ]


def _nulls_without_field(
    old: Any, patch: dict[str, Any], path: tuple[str, ...]
) -> Iterator[tuple[str, ...]]:
    old = old if isinstance(old, dict) else {}
    for field, value in patch.items():
        if value is None and field not in old:
            yield (*path, field)
        elif isinstance(value, dict):
            yield from _nulls_without_field(old.get(field), value, (*path, field))


def _merged(old: Any, patch: Any, path: tuple[str, ...]) -> Any:
    if not isinstance(patch, dict):
        return patch
    merged = _kept(old, patch, path) if isinstance(old, dict) else {}
    for field, value in patch.items():
        if value is None:
            merged.pop(field, None)
        else:
            merged[field] = _merged(merged.get(field), value, (*path, field))
    return merged


def _kept(old: dict[str, Any], patch: dict[str, Any], path: tuple[str, ...]) -> dict[str, Any]:
    """All of `old`, but for what would refuse or hide the plugin or preset that the patch names."""
    if path == ("tariff",) and (patch.get("preset") or patch.get("urdb")):
        return {}
    if path in (("device", "family"), *(("device", name, "family") for name in METER_OPTIONS)):
        return {}
    if path == ("battery",) and (name := _new_name(old, patch, "preset")) in BATTERY_PRESETS:
        preset = BATTERY_PRESETS[name]
        filled = {"cycle_life", *preset.ratings, *preset.prices}
        return {field: value for field, value in old.items() if field not in filled}
    if path in _PLUGINS and (name := _new_name(old, patch, "name")):
        options = _PLUGINS[path].load(name).model_fields
        return {field: value for field, value in old.items() if field in options}
    return dict(old)


def _new_name(old: dict[str, Any], patch: dict[str, Any], field: str) -> str:
    name = patch.get(field)
    return name if isinstance(name, str) and name != old.get(field) else ""
