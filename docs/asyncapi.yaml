asyncapi: 3.0.0
info:
  title: rfid-edge
  version: "1"
  description: |
    What an rfid-edge gateway publishes and accepts. Addresses are MQTT topics. A
    NATS subject is the same with `.` for `/`. RFID_TOPIC_PREFIX replaces `rfid`.

    Events arrive at least once and in order; drop a repeat by its `id`. Later
    releases may add fields and event types, so ignore those you do not know.
defaultContentType: application/json

servers:
  mqtt:
    host: 127.0.0.1:1883
    protocol: mqtt
    protocolVersion: 3.1.1
    description: The embedded broker, or any MQTT broker.
  nats:
    host: 127.0.0.1:4222
    protocol: nats
    description: The embedded broker, or any NATS server with JetStream. An event's `Nats-Msg-Id` is its id.

channels:
  events:
    address: rfid/{gateway}/events/{reader}/{type}
    parameters:
      gateway: {$ref: '#/components/parameters/gateway'}
      reader: {$ref: '#/components/parameters/reader'}
      type:
        description: The event's type.
        location: $message.payload#/type
    messages:
      tag: {summary: "A read that passed deduplication; in presence mode, an arrival.", payload: {$ref: schemas/tag.json}}
      tag_moved: {summary: "A present tag settled in another zone.", payload: {$ref: schemas/tag_moved.json}}
      tag_left: {summary: "A present tag is no longer seen.", payload: {$ref: schemas/tag_left.json}}
      passage: {summary: "A person went through a gate.", payload: {$ref: schemas/passage.json}}
      carried: {summary: "Tags went through a gate with a person.", payload: {$ref: schemas/carried.json}}
      alarm: {summary: "A gate's anti-theft (EAS) alarm.", payload: {$ref: schemas/alarm.json}}
      input: {summary: "An input pin changed.", payload: {$ref: schemas/input.json}}
      reader: {summary: "A device's state changed.", payload: {$ref: schemas/reader.json}}
      counts: {summary: "The people who passed in an interval.", payload: {$ref: schemas/counts.json}}
      rule: {summary: "A rule has fired.", payload: {$ref: schemas/rule.json}}
      gap: {summary: "Something was not kept.", payload: {$ref: schemas/gap.json}}
  batches:
    address: rfid/{gateway}/events/_gateway/batch
    parameters:
      gateway: {$ref: '#/components/parameters/gateway'}
    messages:
      batch: {summary: "Events in order, when RFID_BATCH is above 1.", payload: {$ref: schemas/batch.json}}
  status:
    address: rfid/{gateway}/status
    parameters:
      gateway: {$ref: '#/components/parameters/gateway'}
    messages:
      status: {summary: "The gateway's state, or its will.", payload: {$ref: schemas/status.json}}
  commands:
    address: rfid/{gateway}/commands/{reader}
    parameters:
      gateway: {$ref: '#/components/parameters/gateway'}
      reader: {$ref: '#/components/parameters/reader'}
    messages:
      command: {summary: "A command for a device or the gateway.", payload: {$ref: schemas/command.json}, correlationId: {location: $message.payload#/id}}
  replies:
    address: rfid/{gateway}/replies/{reader}
    parameters:
      gateway: {$ref: '#/components/parameters/gateway'}
      reader: {$ref: '#/components/parameters/reader'}
    messages:
      reply: {summary: "The one answer to a command.", payload: {$ref: schemas/reply.json}, correlationId: {location: $message.payload#/id}}

operations:
  publishEvent:
    action: send
    channel: {$ref: '#/channels/events'}
    bindings: {mqtt: {qos: 1}}
  publishBatch:
    action: send
    channel: {$ref: '#/channels/batches'}
    bindings: {mqtt: {qos: 1}}
  publishStatus:
    action: send
    description: On a change and every 30 s. Only MQTT retains it and has a will.
    channel: {$ref: '#/channels/status'}
    bindings: {mqtt: {qos: 1, retain: true}}
  runCommand:
    action: receive
    description: A retained command is ignored. A NATS request is also answered on its reply subject.
    channel: {$ref: '#/channels/commands'}
    bindings: {mqtt: {qos: 1}}
    reply:
      channel: {$ref: '#/channels/replies'}

components:
  parameters:
    gateway:
      description: RFID_GATEWAY, which defaults to the host name.
    reader:
      description: A name from RFID_READERS, or `_gateway` for the agent itself.
