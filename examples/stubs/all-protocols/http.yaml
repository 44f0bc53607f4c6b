- when: { method: POST, path: /nights/:night/plans }
  let: { id: '{{uuid}}' } # once for each call, so the header and the body agree
  reply:
    status: 201
    headers: { location: '/plans/{{let.id}}' }
    json:
      id: '{{let.id}}'
      number: "{{counter 'plans' start=70}}"
      night: '{{upper request.params.night}}'
      filter: "{{default request.query.filter 'clear'}}"
      first: '{{trim request.json.targets.[0]}}'
      effort: '{{#if (gt (length request.json.targets) 1)}}long{{else}}short{{/if}}'
      slots: { $repeat: 2, $item: 'slot {{index}}' }
      hint: 'write \{{target}}'

# A stub's seed gives every call the same values. Here the caller may choose another.
- when: { path: /visitor }
  seed: '{{default request.query.seed 1}}'
  reply: { json: { id: '{{uuid}}', town: "{{fake 'location.city'}}" } }
