"""A provider on the loopback address, and synthetic bodies in each real provider's layout."""

import json
import threading
from dataclasses import dataclass, field
from datetime import datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

from stowatt.base.timeline import HOUR, to_datetime, to_text

TOKEN = "0a1b2c3d-test-4e5f/not+a-real-token"
BELGIUM = "10YBE----------2"


@dataclass
class Reply:
    body: bytes | str = b""
    status: int = 200
    headers: dict = field(default_factory=dict)
    stalls: bool = False


@dataclass
class Request:
    path: str
    query: dict
    target: str


class Provider(ThreadingHTTPServer):
    """Answers with `answer(request)`, and keeps every request."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.requests, self.closing = [], threading.Event()
        self.replay(Reply(status=204))
        threading.Thread(target=self.serve_forever, args=(0.005,), daemon=True).start()

    def replay(self, *replies):
        """These in turn, and the last one for ever."""
        queue = list(replies)
        self.answer = lambda _: queue.pop(0) if len(queue) > 1 else queue[0]

    def __exit__(self, *_):
        self.closing.set()
        self.shutdown()
        self.server_close()

    def handle_error(self, *_):
        pass  # A client that gives up breaks the pipe.


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        parts = urlsplit(self.path)
        request = Request(parts.path, dict(parse_qsl(parts.query)), self.path)
        self.server.requests.append(request)
        reply = self.server.answer(request)
        reply = reply if isinstance(reply, Reply) else Reply(reply)
        self.send_response(reply.status)
        for name, value in reply.headers.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(reply.body.encode() if isinstance(reply.body, str) else reply.body)
        if reply.stalls:
            self.server.closing.wait()

    def log_message(self, *_):
        pass


def at(text):
    return int(datetime.fromisoformat(text).timestamp())


def awattar(start, end, price=50.0, country="at"):
    data = [
        {
            "start_timestamp": time * 1000,
            "end_timestamp": (time + HOUR) * 1000,
            "marketprice": price(time) if callable(price) else price,
            "unit": "Eur/MWh",
        }
        for time in range(start, end, HOUR)
    ]
    return json.dumps({"object": "list", "data": data, "url": f"/{country}/v1/marketdata"})


def awattar_until(reach, price=50.0):
    """Answers any span, as far as `reach`."""

    def answer(request):
        start, end = (int(request.query[side]) // 1000 for side in ("start", "end"))
        return awattar(start, min(end, reach), price)

    return answer


def entsoe(*hours, area=BELGIUM):
    """One series for each (start, price, auction)."""
    series = "".join(
        f"<TimeSeries><in_Domain.mRID>{area}</in_Domain.mRID>"
        "<classificationSequence_AttributeInstanceComponent.position>"
        f"{auction}</classificationSequence_AttributeInstanceComponent.position>"
        "<currency_Unit.name>EUR</currency_Unit.name>"
        "<price_Measure_Unit.name>MWH</price_Measure_Unit.name><curveType>A03</curveType>"
        f"<Period><timeInterval><start>{to_datetime(start):%Y-%m-%dT%H:%MZ}</start>"
        f"<end>{to_datetime(start + HOUR):%Y-%m-%dT%H:%MZ}</end></timeInterval>"
        "<resolution>PT15M</resolution>"
        f"<Point><position>1</position><price.amount>{price}</price.amount></Point>"
        "</Period></TimeSeries>"
        for start, price, auction in hours
    )
    return f"<Publication_MarketDocument><type>A44</type>{series}</Publication_MarketDocument>"


def acknowledgement(reason):
    return (
        "<Acknowledgement_MarketDocument><Reason><code>999</code>"
        f"<text>{reason}</text></Reason></Acknowledgement_MarketDocument>"
    )


def octopus(start, pence, link=None):
    rate = {
        "value_exc_vat": pence,
        "value_inc_vat": pence * 1.05,
        "valid_from": to_text(start),
        "valid_to": to_text(start + 1800),
        "payment_method": None,
    }
    return json.dumps({"count": 2, "next": link, "previous": None, "results": [rate]})


def comed(cents_by_stamp):
    newest_first = sorted(cents_by_stamp.items(), reverse=True)
    return json.dumps([{"millisUTC": f"{time}000", "price": str(c)} for time, c in newest_first])
