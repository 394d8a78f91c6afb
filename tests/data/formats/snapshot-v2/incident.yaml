version: 1
networks:
  - match: "*"
    learn: {events: 1500, relearn: false, false_alarms: 1 per 100000}
    timezone: Europe/Berlin
