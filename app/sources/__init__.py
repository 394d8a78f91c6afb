"""Reads topics that were written for some other purpose, and sends their events to the workers.

decoding → mapper     a record's bytes become fields, and its fields become events
merge, bookmark       the events of all partitions are put in order of time, and what has been sent is written down
merger                does that against Kafka
running, beside       keep it going, in `pack` or beside a worker
"""
