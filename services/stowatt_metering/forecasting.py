"""A site's own forecast, from what is stored of its load and its solar."""

from stowatt.base.series import Series, with_pv
from stowatt.base.timeline import DAY, HOUR, Timeline
from stowatt.forecast.load import forecast_load
from stowatt.forecast.solar import with_solar
from stowatt.problem.forecast import Forecast
from stowatt.rolling import horizon
from stowatt.site import Site
from stowatt_runtime.events.meters import KEPT_DAYS
from stowatt_runtime.store.history import StoredLoad, whole_days
from stowatt_runtime.store.solar import SolarCounts


def own_forecast(
    site: Site, past: StoredLoad, solar: SolarCounts | None, now: float
) -> Forecast | None:
    """The load is forecast as it would be with no solar held back, which is what a plan takes."""
    ahead = _ahead(site, now)
    if solar is None:
        return forecast_load(site, past, ahead)
    days = whole_days(now - KEPT_DAYS * DAY, now, site.meter.interval_minutes)
    pv_kw, curtailed_kw = solar.on(days)
    load = with_pv(Series.regular(days, past.on(days) - curtailed_kw), Series.regular(days, pv_kw))
    forecast = forecast_load(site, load, ahead)
    return forecast and with_solar(forecast, load, now)


def _ahead(site: Site, now: float) -> Timeline:
    """The usual horizon. A charge target far ahead is planned for with a posted forecast."""
    ahead = horizon(site, now, site.meter.interval_minutes)
    return ahead.part(slice(site.planning.horizon_hours * HOUR // ahead.seconds))
