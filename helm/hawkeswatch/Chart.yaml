apiVersion: v2
name: hawkeswatch
description: A Kafka stream job that detects changes in event networks
type: application
version: 0.2.0
appVersion: "0.2.0"
kubeVersion: ">=1.27.0-0"
keywords: [kafka, change-detection, hawkes-process]
