// Measures the time from launch to the first generated response, for a 10 MB OpenAPI description whose schemas are all
// mutually recursive.
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { dump } from 'js-yaml';
import { startWsrec, tempDirectory } from './harness.js';

const TARGET_SIZE_BYTES = 10_000_000;
const RUN_COUNT = 3;

/** Returns a description with `schemaCount` schemas, and a GET and a PUT operation for each. */
function createDescription(schemaCount) {
  const paths = {};
  const schemas = {};
  // These return new objects, because YAML would serialize a shared one as an alias.
  const createRef = (index) => ({ $ref: `#/components/schemas/Thing${index % schemaCount}` });
  const createContent = (index) => ({ 'application/json': { schema: createRef(index) } });
  const createResponses = (index) => ({ 200: { description: 'The thing.', content: createContent(index) } });
  for (let i = 0; i < schemaCount; i++) {
    const properties = {
      id: { type: 'integer' },
      next: createRef(i + 1),
      parts: { type: 'array', items: createRef(i * 7 + 3) },
    };
    for (let j = 0; j < 10; j++)
      properties[`field${j}`] = { type: 'string', maxLength: 40 + j, description: `Field ${j}.` };
    schemas[`Thing${i}`] = { type: 'object', required: ['id'], properties };
    paths[`/things${i}/{id}`] = {
      parameters: [{ name: 'id', in: 'path', required: true, schema: { type: 'integer' } }],
      get: { operationId: `getThing${i}`, responses: createResponses(i) },
      put: { operationId: `putThing${i}`, requestBody: { content: createContent(i) }, responses: createResponses(i) },
    };
  }
  const servers = [{ url: 'https://api.example.com/v1' }];
  return { openapi: '3.0.3', info: { title: 'Things', version: '1' }, servers, paths, components: { schemas } };
}

console.log('| description | operations | first response | peak memory |\n| --- | --- | --- | --- |');
for (const [format, serialize] of Object.entries({ JSON: JSON.stringify, YAML: dump })) {
  const schemaCount = Math.ceil((TARGET_SIZE_BYTES * 1000) / serialize(createDescription(1000)).length);
  const text = serialize(createDescription(schemaCount));
  const fileName = `api.${format.toLowerCase()}`;
  writeFileSync(join(tempDirectory, fileName), text);
  writeFileSync(join(tempDirectory, 'wsrec.yaml'), `openapi: ${fileName}\n`);
  const runs = [];
  while (runs.length < RUN_COUNT) {
    const startTime = performance.now();
    const wsrec = await startWsrec(['serve']);
    const response = await fetch(`${wsrec.url}/v1/things${schemaCount - 1}/7`);
    assert.equal(response.status, 200);
    assert.equal((await response.json()).id, 7);
    runs.push({ seconds: (performance.now() - startTime) / 1000, peakMemoryMb: wsrec.getPeakMemoryMb() });
    await wsrec.stop();
  }
  const medianRun = runs.sort((a, b) => a.seconds - b.seconds)[RUN_COUNT >> 1];
  const cells = [
    `${(text.length / 1e6).toFixed(1)} MB of ${format}`,
    (2 * schemaCount).toLocaleString('en'),
    `${medianRun.seconds.toFixed(1)} s`,
    `${Math.round(medianRun.peakMemoryMb)} MB`,
  ];
  console.log(`| ${cells.join(' | ')} |`);
}
