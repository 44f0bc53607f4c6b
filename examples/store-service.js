// An in-memory key-value store with buckets.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';

export async function startStoreService(port = 0) {
  const buckets = new Map([['shared', new Map()]]);

  function handleRequest({ method, url }, body) {
    const [, name, key] = url.split('/');
    if (method === 'PUT' && !key) {
      buckets.set(name, new Map());
      return [201, { created: name }];
    }
    const bucket = buckets.get(name);
    if (!bucket) return [404, { error: `There is no bucket ${name}` }];
    if (!key) return [200, { bucket: name, keys: [...bucket.keys()] }];
    if (method === 'PUT') bucket.set(key, body);
    return bucket.has(key) ? [200, { key, value: bucket.get(key) }] : [404, { error: `There is no key ${key}` }];
  }

  const server = createServer(async (request, response) => {
    const [status, value] = handleRequest(request, await text(request).catch(() => ''));
    response.writeHead(status, { 'Content-Type': 'application/json' }).end(JSON.stringify(value));
  });
  await once(server.listen(port, '127.0.0.1'), 'listening');
  return {
    url: `http://127.0.0.1:${server.address().port}`,
    close: () => new Promise((resolve) => server.close(resolve).closeAllConnections()),
  };
}
