# A state machine with data: started -> loaded -> fired -> started.
- when: { operation: Load, body: { count: { atMost: 3 } } } # the body is the list of the client's messages
  scenario:
    name: kiln
    is: [started, loaded]
    set: loaded
    initial: { pots: 0 }
    data: { pots: "{{add scenario.data.pots (sum request.json 'pots')}}" }
  reply: { json: { pots: '{{scenario.data.pots}}' } }

- when: { operation: Fire, $.degrees: { atLeast: 900, lessThan: 1300 } }
  scenario: { name: kiln, is: loaded, set: fired }
  reply:
    json: { pots: '{{scenario.data.pots}}' }
    headers: { x-cool-by: "{{now 'http' '+1d'}}" }
    trailers: { x-peak: '{{request.json.degrees}}' }

# One message for each pot. `previous` is the scenario before this call emptied it.
- when: { operation: Unload }
  scenario: { name: kiln, is: fired, set: started, data: { pots: 0 } }
  reply:
    stream:
      $repeat: '{{scenario.previous.data.pots}}'
      $item: { json: { number: '{{subtract scenario.previous.data.pots index}}' } }

# The entire message is generated from the schema.
- when: { operation: Sample }
  reply: { random: true }

# A call in any other state falls through to this stub.
- when: { operation: [Load, Fire, Unload] }
  reply: { error: { code: FAILED_PRECONDITION, message: The kiln can't do that now. } }
