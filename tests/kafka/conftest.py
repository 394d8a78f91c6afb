import pytest

from harness.broker import Broker, BrokerUnavailable, any_broker, fresh_settings
from tests.support import missing


@pytest.fixture(scope="session")
def broker_address():
    try:
        with any_broker() as address:
            yield address
    except BrokerUnavailable as error:
        missing(str(error))


@pytest.fixture
def own_broker(tmp_path):
    """For a test that restarts it."""
    try:
        with Broker(tmp_path / "broker") as broker:
            yield broker
    except BrokerUnavailable as error:
        missing(str(error))


@pytest.fixture
def kafka(broker_address):
    """KafkaSettings for Apache Kafka, with topics and a consumer group of this test's own."""
    return fresh_settings(broker_address)
