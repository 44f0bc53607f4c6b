# A status with details, chosen by a field of the message.
- when: { operation: Aim, $.star: Sun }
  reply:
    error:
      code: OUT_OF_RANGE
      message: That would melt the sensor.
      details: [{ '@type': google.rpc.ErrorInfo, reason: TOO_BRIGHT }]

# Metadata is matched as headers are.
- when: { operation: Aim, header:x-console: { like: remote-* } }
  reply: { delay: 300ms, json: { azimuth: 0 } }

- when: { operation: observatory.Dome/Aim }
  reply: { json: { star: '{{request.json.star}}', azimuth: 140 } }

# The server streams.
- when: { operation: Track }
  reply: { interval: 10ms, stream: [{ json: { azimuth: 140 } }, { json: { azimuth: 141 } }] }

# The client streams, and the body is the list of its messages.
- when: { operation: Queue }
  reply: { json: { targets: '{{length request.json}}', minutes: "{{sum request.json 'minutes'}}" } }

# Both stream, and each message gets the response.
- when: { operation: Steer }
  reply: { json: { star: '{{request.json.star}}' } }
