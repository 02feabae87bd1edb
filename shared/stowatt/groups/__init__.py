"""Sites that share a limit on their summed grid flow, such as those on one feeder."""

from stowatt.groups.flexibility import Delivery, Offer, call_event, delivery, flexibility
from stowatt.groups.live import Standing, reshare
from stowatt.groups.model import CalledEvent, DailyLimit, DatedLimit, Event, Group
from stowatt.groups.plan import GroupPlan, plan_group
from stowatt.problem.share import Share

__all__ = [
    "CalledEvent",
    "DailyLimit",
    "DatedLimit",
    "Delivery",
    "Event",
    "Group",
    "GroupPlan",
    "Offer",
    "Share",
    "Standing",
    "call_event",
    "delivery",
    "flexibility",
    "plan_group",
    "reshare",
]
