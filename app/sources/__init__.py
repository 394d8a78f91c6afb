"""Reads topics other than the events topic, and sends their events to the workers, each once.

running, beside          keep intakes going, in `pack` or beside a worker
intake, lane, clients    the one loop that reads, commits and sends, and what it asks of a lane
keyed_lane               a partition in hawkeswatch's own format, which only needs packing
merged_lane              the partitions of mapped sources, which `merge` puts in order of time
decoding, mapper         a record's bytes become fields, and its fields become events
history, guessing, survey    a look at a topic, for `inspect` and `init`
"""
