extends: [recommended-strict]
telemetry: "off"
rules:
  # The project has no licence to name.
  info-license: "off"
  info-license-strict: "off"
  # The probes take no input and no key, so no caller can be at fault.
  operation-4xx-response: "off"
