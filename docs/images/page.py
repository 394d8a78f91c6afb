"""Makes page.png: a real worker learns a simulated shop, its payments fail, and the page is photographed."""

import tempfile
import time
from pathlib import Path

import numpy as np

from app.kafka.embedded import embedded_broker
from app.kafka.producer import EventProducer
from app.settings import LearnSettings, NetworkRule, Settings, save_settings
from app.settings.worker import WorkerSettings
from detectors import Exponential, HawkesModel, simulate
from harness.page import Ui, chromium
from harness.workers import Worker

# Events a second that come from outside, and how many events of one service each event of another brings about.
SERVICES = {"gateway": 2.0, "search": 0.4, "catalog": 0.5, "cart": 0.3, "payments": 2.5, "fraud": 0.2, "orders": 0.3}
SERVICES |= {"email": 0.3, "shipping": 0.3}
CALLS = {("gateway", "search"): 0.4, ("gateway", "cart"): 0.4, ("search", "catalog"): 0.6, ("cart", "payments"): 0.7}
CALLS |= {
    ("payments", "fraud"): 0.6,
    ("payments", "orders"): 0.7,
    ("orders", "email"): 0.5,
    ("orders", "shipping"): 0.4,
}
HISTORY, OUTAGE = 3600.0, 150.0


def shop(health: float) -> HawkesModel:
    """With less than full `health`, payments fail, and so does all that follows from them."""
    names = list(SERVICES)
    sources, targets = ([names.index(call[end]) for call in CALLS] for end in (0, 1))
    weights = [weight * (health if target == "payments" else 1) for (_, target), weight in CALLS.items()]
    baseline = [rate * (health if name == "payments" else 1) for name, rate in SERVICES.items()]
    return HawkesModel(names, baseline, Exponential(1.0, 6.0), sources=sources, targets=targets, weights=weights)


def send(producer: EventProducer, network: str, health: float, seed: int) -> None:
    now = time.time()
    times, nodes = simulate(shop(1.0), now, seed=seed, post=shop(health), change_at=now - OUTAGE, start=now - HISTORY)
    for part in np.array_split(np.arange(len(times)), 60):
        producer.send(network, times[part], nodes[part], names=list(SERVICES))
    producer.flush()


def main() -> None:
    with tempfile.TemporaryDirectory() as name, embedded_broker() as kafka:
        folder, rule = Path(name), NetworkRule(match="*", learn=LearnSettings(events=20_000, relearn=False))
        settings = Settings(version=1, kafka=kafka, worker=WorkerSettings(session_timeout=6.0), networks=(rule,))
        save_settings(settings, config := folder / "settings.yaml")
        with Worker(config, folder / "worker") as worker, Ui(config, folder / "ui") as ui, chromium() as browser:
            worker.wait_ready()
            send(EventProducer(kafka), "checkout-eu", health=0.1, seed=1)
            incident, *_ = worker.wait_for(lambda: ui.call("incidents")[1], "the alarm")
            page = browser.new_page(viewport={"width": 1280, "height": 800}, device_scale_factor=1.5)
            # The worker sends its view of the last events within a second or so.
            time.sleep(3)
            page.goto(f"{ui.url}incidents/{incident['id']}")
            page.locator(".plot canvas").last.wait_for()
            charts = page.locator("#charts").bounding_box()
            assert charts
            page.set_viewport_size({"width": 1280, "height": round(charts["y"] + charts["height"] + 13)})
            page.screenshot(path=Path(__file__).with_name("page.png"))


if __name__ == "__main__":
    main()
