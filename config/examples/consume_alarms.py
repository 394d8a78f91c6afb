"""Act on each alarm: python consume_alarms.py SETTINGS.yaml"""

import sys

from app import AlarmConsumer, load_settings

# With a group, a restart continues from the last alarm that was handled.
with AlarmConsumer(load_settings(sys.argv[1]).kafka, group="example-pager") as alarms:
    for alarm in alarms:
        if alarm.status == "resolved":
            message = f"{alarm.network!r} is back to normal"
        elif alarm.kind == "silence":
            message = f"{alarm.network!r} has stopped sending"
        else:
            nodes = [*dict.fromkeys(cause.node for cause in alarm.explanation)][:3]
            message = f"{alarm.network!r} changed at {alarm.change_time:.1f}, most of all in the nodes {nodes}"
        # Page someone here. Give the pager alarm.id, so that it drops a repeat after a crash of this program.
        print(alarm.id, message, flush=True)
