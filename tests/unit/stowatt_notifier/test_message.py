from stowatt.base.timeline import to_datetime
from stowatt_notifier.mail import write
from stowatt_notifier.message import compose
from stowatt_runtime.events import Alert
from stowatt_runtime.store.outbox import Delivery
from tests.builders import MONDAY, at

DELIVERY = Delivery.new(at(MONDAY))


def alert(subject, code, second=0, trouble="Trouble."):
    return Alert.of("acme", subject, code, trouble, to_datetime(at(MONDAY) + second))


def test_the_most_severe_alert_leads_however_many_others_there_are():
    alerts = [alert(f"site-{number}", "safe-mode") for number in range(1200)]
    alerts += [alert("feeder", "group-overload", 5), alert("shop", "device-offline", 0, None)]
    message = compose(DELIVERY, alerts)
    assert message == compose(DELIVERY, reversed(alerts))
    assert message.data.summary == "Critical: group-overload at feeder, and 1,201 more"
    assert [(one.code, one.count, len(one.subjects)) for one in message.data.groups] == [
        ("group-overload", 1, 1),
        ("safe-mode", 1200, 1000),
        ("device-offline", 1, 1),
    ]
    text = write("a@desk.test", "b@desk.test", DELIVERY.id, message).get_content()
    assert "Warning: safe-mode at 1,200 sites\n" in text
    assert "and 200 more Over: device-offline at shop" in " ".join(text.split())


def test_an_alert_that_has_come_and_gone_shows_as_it_stands():
    began, ended = (
        alert("shop", "safe-mode", 0, "No schedule."),
        alert("shop", "safe-mode", 0, None),
    )
    over = compose(DELIVERY, [ended, began])
    assert (over.type, over.data.message) == ("alert.ended", "It is over. It was: No schedule.")
    again = compose(DELIVERY, [alert("shop", "safe-mode", 1), ended])
    assert (again.type, len(again.data.groups)) == ("alert.began", 1)
