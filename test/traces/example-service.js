import { randomUUID } from 'node:crypto';
import { generateSecret } from '../support/credentials.js';
import { startUpstream } from '../support/upstream.js';

/** Starts the stateful service of the examples. A `*` in a route is the second path segment, passed as `key`. */
export function startExampleService() {
  const balances = new Map();
  const entities = new Map();
  const chargesByIdempotencyKey = new Map();

  function createEntity(fields) {
    const entity = { id: randomUUID(), ...fields };
    entities.set(entity.id, entity);
    return entity;
  }

  function addToBalance(account, amount) {
    balances.set(account, (balances.get(account) ?? 0) + amount);
    return { balance: balances.get(account) };
  }

  const getBalance = ({ key }) => ({ balance: balances.get(key) });
  const getEntity = ({ key }) => entities.get(key);

  const routes = {
    'PUT /accounts/*': ({ key }) => addToBalance(key, 0),
    'GET /accounts/*': getBalance,
    'GET /balances/*': getBalance,
    'POST /accounts/*/charges'({ key, json, headers }) {
      const idempotencyKey = headers['idempotency-key'] ?? randomUUID();
      if (!chargesByIdempotencyKey.has(idempotencyKey)) {
        chargesByIdempotencyKey.set(idempotencyKey, addToBalance(key, -json.amount));
      }
      return chargesByIdempotencyKey.get(idempotencyKey);
    },
    'POST /transfers': ({ json }) => addToBalance(json.to, json.amount),
    'PUT /docs/*': ({ key, json }) => entities.set(key, json).get(key),
    'GET /docs/*': getEntity,
    'DELETE /docs/*': ({ key }) => ({ deleted: entities.delete(key) }),
    'POST /tickets': () => createEntity({ state: 'open' }),
    'POST /tickets/*/assign': ({ key }) => Object.assign(entities.get(key), { state: 'assigned' }),
    'POST /tickets/*/close': ({ key }) => Object.assign(entities.get(key), { state: 'closed' }),
    'POST /users': ({ json }) => createEntity({ name: json.name, role: 'member' }),
    'PATCH /users/*': ({ key, json }) => Object.assign(entities.get(key), json),
    'GET /users': ({ query }) => ({ users: [...entities.values()].filter(({ name }) => name === query.get('name')) }),
    'POST /invoices': ({ json }) => createEntity(json),
    'GET /invoices/*': getEntity,
    'POST /pay': () => ({ paid: true }),
    'POST /ship': () => ({ shipped: true }),
    'POST /events': () => ({ accepted: true }),
    'POST /login': () => ({ access_token: generateSecret(), token_type: 'Bearer' }),
    'GET /orders': () => ({ orders: [] }),
    'GET /profile': () => ({ plan: 'free' }),
  };

  return startUpstream(({ method, url, headers, body }, response) => {
    const { pathname, searchParams } = new URL(url, 'http://127.0.0.1');
    const segments = pathname.split('/');
    const route = segments.map((segment, index) => (index === 2 ? '*' : segment)).join('/');
    const json = body.length > 0 ? JSON.parse(body) : undefined;
    const result = routes[`${method} ${route}`]?.({ key: segments[2], query: searchParams, json, headers });
    if (!result) response.statusCode = 404;
    return result ?? { error: 'not found' };
  });
}
