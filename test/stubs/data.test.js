import { readFileSync } from 'node:fs';
import Database from 'better-sqlite3';
import { expect, test } from 'vitest';
import writeExcel from 'write-excel-file/node';
import { Project } from '../support/project.js';
import { startMariadb, startPostgres, requirePrograms } from '../support/servers.js';
import { getValidationErrors, serveStubs, repeatSerially, withAdmin } from '../support/stubs.js';
import { startUpstream } from '../support/upstream.js';

/** Creates one stub per dataset, at `/NAME`, that responds with the next row. */
const createRowStubs = (datasets) =>
  Object.keys(datasets).map((name) => ({ when: { path: `/${name}` }, dataset: name, reply: { json: '{{row}}' } }));

test('loads variables from literals, the environment, files and HTTP responses, and applies their selectors', async () => {
  const login = await startUpstream(({ url, body, headers }, response) => {
    response.setHeader('x-region', 'north');
    response.statusCode = url === '/down' ? 503 : 200;
    return { data: { sent: String(body), key: headers['x-key'] } };
  });
  const vars = {
    plain: 7,
    nested: { value: { a: ['{{vars.plain}}'] } },
    fromEnv: { env: 'REGION' },
    unset: { env: 'NOT_SET_ANYWHERE', default: 'else' },
    text: { file: 'note.txt' },
    phones: { file: 'note.txt', matches: 'tel:(\\d+)' },
    lastPhone: { file: 'note.txt', matches: 'tel:(\\d+)', item: -1 },
    cell: { file: 'people.csv', select: '$[1].name' },
    element: { file: 'people.xml', select: '//p[@age > 30]' },
    nothing: { file: 'people.xml', select: '//q', default: null },
    posted: {
      http: { url: login.url, headers: { 'x-key': '{{vars.fromEnv}}' }, json: { n: '{{vars.plain}}' } },
      select: '$.data',
    },
    header: { http: login.url, select: 'header:x-region' },
    down: { http: `${login.url}/down`, default: 'fallback' },
  };
  const files = {
    'note.txt': 'tel:11 tel:22\n',
    'people.csv': 'name\nann\nbo',
    'people.xml': '<l><p age="9">a</p><p age="40">b</p></l>',
  };
  const wsrec = await serveStubs({ vars, stubs: [{ reply: { json: '{{vars}}' } }] }, files, { env: { REGION: 'eu' } });
  expect(await wsrec.json('/')).toEqual({
    plain: 7,
    nested: { a: [7] },
    fromEnv: 'eu',
    unset: 'else',
    text: 'tel:11 tel:22',
    phones: ['11', '22'],
    lastPhone: '22',
    cell: 'bo',
    element: 'b',
    nothing: null,
    posted: { sent: '{"n":7}', key: 'eu' },
    header: 'north',
    down: 'fallback',
  });
  expect(wsrec.output.stderr).toContain(`"down" has its default: ${login.url}/down responded with 503.`);
});

test('sends a secret variable to the client, and redacts it in the log, journal, stub list and recordings', async () => {
  const upstream = await startUpstream(({ url }) => `you said ${url}`);
  const project = new Project({
    vars: { long: { env: 'LONG', secret: true }, short: { value: 'tiger', secret: true } },
    stubs: [
      { when: { path: '/give' }, reply: { headers: { 'x-a': '{{vars.long}}' }, body: '{{vars.long}} {{vars.short}}' } },
      { when: { path: '/fail' }, reply: { file: '{{vars.long}}' } },
    ],
  });
  const wsrec = withAdmin(
    await project.start(['record', '--upstream', upstream.url], { env: { LONG: 'correcthorse' } }),
  );
  expect(await wsrec.text('/give')).toBe('correcthorse tiger');
  expect(await wsrec.text('/use/correcthorse?a=tiger')).toBe('you said /use/correcthorse?a=tiger');
  const outputs = [
    await wsrec.text('/fail'),
    ...(await Promise.all(['requests', 'stubs'].map((route) => wsrec.text(`/__wsrec/${route}`)))),
  ];
  outputs.push((await wsrec.stop()).stderr, project.dumpFiles());
  for (const text of outputs) expect(text).not.toMatch(/correcthorse|tiger/);
  expect(outputs[1]).toContain('redacted-long redacted-short');
});

test('parses the same rows from every CSV encoding and dialect', async () => {
  const canonicalCsv = 'name,note\nZoë,"a, b; ""c"""\nBo,\n';
  const variants = {
    clean: canonicalCsv,
    excel: `\ufeff${canonicalCsv.replaceAll('\n', '\r\n')}`,
    mac: canonicalCsv.replaceAll('\n', '\r'),
    wide: Buffer.from(`\ufeff${canonicalCsv.replace(/,(?! )/g, '\t')}`, 'utf16le'),
    semicolons: canonicalCsv.replace(/,(?! )/g, ';'),
    hinted: `sep=|\n${canonicalCsv.replace(/,(?! )/g, '|')}`,
    loose: ' name , note ,\n\nZoë , "a, b; ""c""" ,\nBo\n,,\n',
    legacy: [Buffer.from(canonicalCsv, 'latin1'), { encoding: 'windows-1252' }],
    bare: ['A title\nZoë:\'a, b; "c"\'\nBo:', { skipRows: 1, columns: ['name', 'note'], delimiter: ':', quote: "'" }],
  };
  const entries = Object.entries(variants).map(([name, variant]) => [
    name,
    ...(Array.isArray(variant) ? variant : [variant]),
  ]);
  const datasets = Object.fromEntries(entries.map(([name, , options]) => [name, { file: `${name}.csv`, ...options }]));
  const wsrec = await serveStubs(
    { datasets, stubs: createRowStubs(datasets) },
    Object.fromEntries(entries.map(([name, content]) => [`${name}.csv`, content])),
  );
  for (const name of Object.keys(variants))
    expect.soft(await repeatSerially(2, () => wsrec.json(`/${name}`)), name).toEqual([
      { name: 'Zoë', note: 'a, b; "c"' },
      { name: 'Bo', note: '' },
    ]);
});

test('reads rows from Excel, JSON, YAML and SQLite, in sequential or random order, with each "then" setting', async () => {
  const project = new Project();
  const sheets = [
    { sheet: 'other', data: [['x'], ['y']] },
    {
      sheet: 'people',
      data: [
        ['id', 'name'],
        [1, '{{uuid}}'],
        [2, 'b'],
      ],
    },
  ];
  await writeExcel(sheets).toFile(project.path('people.xlsx'));
  new Database(project.path('shop.db'))
    .exec(
      "CREATE TABLE p (id, name); INSERT INTO p VALUES (1, '{{uuid}}'), (2, 'b'); CREATE TABLE big AS SELECT 9007199254740993 AS n",
    )
    .close();
  const rows = [
    { id: 1, name: '{{uuid}}' },
    { id: 2, name: 'b' },
  ];
  project.write('people.json', { data: rows });
  project.write('people.yaml', "- { id: 1, name: '{{uuid}}' }\n- { id: 2, name: b }");
  const datasets = {
    excel: { file: 'people.xlsx', sheet: 'people' },
    json: { file: 'people.json', select: '$.data', then: 'last' },
    yaml: { file: 'people.yaml', then: 'next' },
    sqlite: { database: 'shop.db', sql: 'SELECT * FROM p ORDER BY id', then: 'gone' },
    random: { file: 'people.yaml', order: 'random' },
    inline: [{ id: "{{counter 'id'}}" }],
  };
  project.write('wsrec.yaml', {
    seed: 1,
    datasets,
    vars: { big: { database: 'shop.db', sql: 'SELECT n FROM big' } },
    stubs: [...createRowStubs(datasets), { reply: '"{{vars.big}}"' }],
  });
  const wsrec = withAdmin(await project.serve());
  const thirdResponses = {
    excel: rows[0],
    json: rows[1],
    yaml: '9007199254740993',
    sqlite: { message: 'There are no more rows.' },
  };
  for (const [name, thirdResponse] of Object.entries(thirdResponses))
    expect.soft(await repeatSerially(3, () => wsrec.json(`/${name}`)), name).toEqual([...rows, thirdResponse]);
  expect(await repeatSerially(2, () => wsrec.json('/inline'))).toEqual([{ id: 1 }, { id: 2 }]);
  expect((await repeatSerially(20, () => wsrec.json('/random'))).map(({ id }) => id).join('')).toMatch(/11.*22|22.*11/);
});

test('reports each invalid dataset at startup, with its file and the fix', async () => {
  const source = new Project();
  new Database(source.path('a.db')).exec('CREATE TABLE p (id)').close();
  const errors = await getValidationErrors(
    `datasets:
  absent: absent.csv
  legacy: legacy.csv
  ragged: ragged.csv
  open: open.csv
  empty: empty.csv
  excel: broken.xlsx
  table: { database: a.db, sql: SELECT * FROM q }
  writes: { database: a.db, sql: INSERT INTO p VALUES (1) RETURNING id }
  titled: titled.csv`,
    {
      'legacy.csv': Buffer.from('a\nZo\xeb', 'latin1'),
      'ragged.csv': 'a\n1\n2,3',
      'open.csv': 'a\n"1',
      'empty.csv': 'a\n',
      'titled.csv': 'Report,\na,b\n1,2',
      'broken.xlsx': 'text',
      'a.db': readFileSync(source.path('a.db')),
    },
  );
  expect(errors.split('\n').slice(0, 9)).toEqual(
    [
      /:2: .*no such file/,
      /:3: .*legacy.csv:2: .*"encoding"/,
      /:4: .*row 3 has more cells/,
      /:5: .*not valid CSV/,
      /:6: .*no rows/,
      /:7: .*broken.xlsx/,
      /:8: .*no such table/,
      /:9: .*readonly/,
      /:10: .*column 2 has no name.*skipRows/,
    ].map((line) => expect.stringMatching(line)),
  );
});

requirePrograms('postgres')('reads rows and variables from PostgreSQL in a read-only transaction', async () => {
  const database = await startPostgres(`CREATE TABLE p (id bigint, name text, born date, tags jsonb);
    INSERT INTO p VALUES (9007199254740993, 'Zoë', '2001-02-03', '["a"]'), (2, NULL, NULL, '{}')`);
  const datasets = { people: { database: '${DB}', sql: 'SELECT * FROM p ORDER BY id DESC' } };
  const vars = { count: { database, sql: 'SELECT count(*) FROM p' } };
  const wsrec = await serveStubs(
    { datasets, vars, stubs: [...createRowStubs(datasets), { reply: { json: '{{vars.count}}' } }] },
    {},
    { env: { DB: database } },
  );
  expect(await repeatSerially(2, () => wsrec.text('/people'))).toEqual([
    '{"id":9007199254740993,"name":"Zoë","born":"2001-02-03","tags":["a"]}',
    '{"id":2,"name":null,"born":null,"tags":{}}',
  ]);
  expect(await wsrec.json('/')).toBe(2);

  const errors = await getValidationErrors({
    vars: { a: { database, sql: 'DELETE FROM p' }, b: { database, sql: 'COMMIT; DELETE FROM p' } },
  });
  expect(errors).toMatch(/read-only transaction[^]*multiple commands/);
  expect(errors).not.toContain('pg-password-1');
});

requirePrograms('mariadbd')('reads rows from MariaDB in a read-only transaction', async () => {
  const database = await startMariadb(`CREATE TABLE p (id bigint, name text, born date);
    INSERT INTO p VALUES (9007199254740993, 'Zoë', '2001-02-03'), (NULL, NULL, NULL)`);
  const errors = await getValidationErrors({
    vars: { a: { database, sql: 'DELETE FROM p' }, b: { database, sql: 'DROP TABLE p' } },
  });
  expect(errors.match(/READ ONLY/g)).toHaveLength(2);

  const datasets = { people: { database, sql: 'SELECT * FROM p ORDER BY id DESC' } };
  const wsrec = await serveStubs({ datasets, stubs: createRowStubs(datasets) });
  expect(await repeatSerially(2, () => wsrec.text('/people'))).toEqual([
    '{"id":9007199254740993,"name":"Zoë","born":"2001-02-03"}',
    '{"id":null,"name":null,"born":null}',
  ]);
});
