# A stub returns one field's value, and the client gets the parts that it selected.
- when: { field: Query.star, arg:name: Moon }
  reply: { error: { message: That is no star., extensions: { code: NOT_A_STAR } } }
- when: { field: Query.star }
  reply: { json: { name: '{{args.name}}', magnitude: 1.25 } }
- when: { field: Query.seeing }
  reply: { json: 0.8, delay: 10ms }
- when: { field: Mutation.log }
  reply: { json: 'Logged: {{args.entry.text}}' }

# Each part of the stream is an event, and may have its own delay.
- when: { field: Subscription.meteor }
  reply:
    interval: 5ms..15ms
    loop: true
    stream:
      - json: { shower: '{{args.shower}}', trail: 4 }
      - json: { shower: '{{args.shower}}', trail: 9 }
        delay: 20ms
