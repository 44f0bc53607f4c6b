# Conditions of many kinds, which must all hold.
- when:
    path: /commissions
    $.clay: { equivalentTo: Stoneware } # in any letter case
    $.pieces: { count: { moreThan: 1 }, contains: jug }
    $.reference: { like: 'C-??-*', not: { endsWith: draft } }
    $.glaze: { equalTo: { $file: ../glazes/ash.json } }
  reply: { status: 201 }

# A member from a file that the request chooses, and a list whose items see their own members.
- when: { path: /glazes/:name }
  reply:
    json:
      recipe: { $file: '../glazes/{{request.params.name}}.json' }
      tiles:
        $repeat: '{{request.query.tiles}}'
        $item: { number: '{{add index 1}}', label: '{{request.params.name}}-{{self.number}}' }

# Each call takes longer than the one before.
- when: { path: /wheel }
  reply: { body: spinning, delay: { from: 10ms, step: 20ms, max: 50ms } }
---
# A file may hold several documents. This one has the stubs that need credentials.
- when: { path: /ledger }
  auth: { basic: { user: clerk, password: '${LEDGER_PASSWORD:-wet-clay}' } }
  reply: balanced

- when: { path: /keys }
  auth:
    jwt:
      issuer: https://login.example.com
      audience: pottery
      claims: { roles: [keyholder] }
      secret: only-for-this-example-0123456789
  reply: under the mat

- when: { path: /safe }
  auth: { addresses: [192.0.2.0/24] }
  reply: open

- when: { path: /till }
  auth: { clientCertificate: { ca: till.pem } } # run.js makes this certificate
  reply: ringing
