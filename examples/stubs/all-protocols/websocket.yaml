- when: { path: /roof }
  conversation:
    onConnect: roof is shut
    # The first rule that matches a message responds to it.
    rules:
      - { when: { body: rain? }, reply: dry }
      - { when: { $.move.to: { present: true } }, reply: { json: { moving: '{{request.json.move.to}}' } } }
    default: say again

- when: { path: /intercom }
  conversation: { echo: true }
