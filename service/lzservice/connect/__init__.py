"""`linezono connect`: from a plant's OPC UA nodes or MQTT topics to the samples of systems in a service.

| Stage | Gives |
|---|---|
| `wiring` | The user's file: sources, systems, and the tag of each signal |
| `opcua`, `mqtt` (`payloads`), kept connected by `source` | `events`: stamped values, and proofs of life |
| `tracks` | What each signal was at any time, if that is known |
| `pairing` (`grid`, `instants`) | Samples, in order of time |
| `feed` | Those samples, kept until the service has them |
| `delivery` | Each sample once, joined to the one before it |

`running` starts and stops them all. One rule holds throughout: what is in doubt is sent as not known.
"""
