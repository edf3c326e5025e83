# Two heaters: one behind an OPC UA server, and one that publishes to an MQTT broker.
service: http://127.0.0.1:8000

sources:
  plc:
    url: opc.tcp://127.0.0.1:4840
  broker:
    url: mqtt://127.0.0.1:1883
    time: ts                         # messages look like {"value": 22.4, "ts": 1710410400000}

systems:
  heater-1:
    source: plc
    model: ../heater/model.yaml      # registered from this file, if the service lacks it
    signals:
      T1: ns=2;s=Heater1.Temperature
      Q1: ns=2;s=Heater1.Power
      ambient: {constant: 22}
  heater-2:
    source: broker
    model: ../heater/model.yaml
    wait: 2                          # seconds that a value may lag behind the others
    signals:
      T1: {tag: lab/heater2/temperature, missing: -9999}
      Q1: {tag: lab/heater2/power, on_change: true}
      ambient: {tag: lab/room, value: air.celsius, every: 60}
