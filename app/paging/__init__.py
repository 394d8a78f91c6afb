"""Telling people of alarms: Alertmanager, webhooks and chat."""
