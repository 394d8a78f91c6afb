"""A book and its couriers on a clock that the test turns."""

from app.paging.book import Book
from app.paging.courier import Courier
from app.paging.destinations import Undelivered
from app.paging.notice import notice_of
from app.records import Alarm, Cause
from app.settings import Settings
from app.settings.paging import PagingSettings
from app.settings.ui import UiSettings

SETTINGS = Settings(version=1, paging=PagingSettings(labels={"team": "core"}), ui=UiSettings(url="https://watch.test/"))
NOON = 1_767_268_800.0  # 1 January 2026


def alarm(network, status="firing", nodes=("db",), **fields):
    causes = tuple(Cause(node=node, direction="up", change=1.0, score=5.0) for node in nodes)
    usual = {"id": f"id-{network}", "time": NOON + 900, "change_time": NOON, "statistic": 7.0, "threshold": 6.0}
    return Alarm(status=status, network=network, detector="scan", kind="scan", explanation=causes, **usual | fields)


class Desk:
    """`sent` holds what its one destination took, and `log` what the paging topic did. `fails` may give an error."""

    def __init__(self, *, forgets=False, log=()):
        self.now, self.sent, self.log = 1000.0, [], list(log)
        self.fails = lambda notice: None
        self._forgets = forgets
        self.restart()

    def restart(self):
        self.book = Book(SETTINGS.paging, self.log)
        self.courier = Courier("it", self.book, forgets=self._forgets)

    def take(self, *alarms):
        for each in alarms:
            self.book.take(each, self.now)
        return self

    def wait(self, seconds):
        """What the destination takes meanwhile, as pairs of status and number of networks."""
        before, end = len(self.sent), self.now + seconds
        while self.now < end:
            self.now += 0.5
            self.book.advance(self.now, ["it"])
            if errand := self.courier.next_errand(self.now):
                notice = notice_of(*errand, SETTINGS)
                if error := self.fails(notice):
                    self.courier.failed(errand[0], error, self.now)
                else:
                    self.sent.append(notice)
                    self.courier.delivered(*errand, self.now)
            self.log += self.book.changes()
        return [(notice.status, notice.networks) for notice in self.sent[before:]]

    def go_down(self):
        self.fails = lambda notice: Undelivered("down")

    def come_back(self):
        self.fails = lambda notice: None


def notice(*alarms):
    """The last that these alarms give."""
    desk = Desk().take(*alarms)
    desk.wait(15)
    return desk.sent[-1]
