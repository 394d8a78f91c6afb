from types import SimpleNamespace

import pytest
from confluent_kafka import KafkaError

from app.kafka.cluster import ClusterError
from app.kafka.reader import is_end


def test_a_reader_outlasts_a_refused_renewal_of_its_login_but_not_a_refused_topic():
    def failure(code):
        return SimpleNamespace(error=lambda: KafkaError(code), topic=lambda: "alarms")

    assert is_end(failure(KafkaError._AUTHENTICATION)) is False
    with pytest.raises(ClusterError, match="cannot read alarms"):
        is_end(failure(KafkaError.TOPIC_AUTHORIZATION_FAILED))
