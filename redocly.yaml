# How .ci/openapi lints schemas/openapi.yaml: every warning is an error.
extends: [recommended-strict]
telemetry: off
rules:
  # The description is under no licence of its own.
  info-license: off
