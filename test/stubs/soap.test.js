import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { createClientAsync } from 'soap';
import { expect, test } from 'vitest';
import { withSoap } from '../support/client.js';
import { launchProcess, Project, ROOT } from '../support/project.js';
import { requirePrograms } from '../support/servers.js';
import { getValidationErrors, serveStubs, repeatSerially } from '../support/stubs.js';
import { startUpstream } from '../support/upstream.js';

const DEPOT = join(ROOT, 'test/fixtures/depot');
const wsdl = join(DEPOT, 'depot.wsdl');
const createTrackRequest = (code) =>
  withSoap(`<TrackRequest xmlns="urn:depot:types"><code>${code}</code></TrackRequest>`);
const createClient = (url, options) => createClientAsync(`${url}/depot?wsdl`, { disableCache: true, ...options });

test("serves ?wsdl with wsrec's own address, and responds to every operation", async () => {
  const wsrec = await serveStubs({ wsdl });
  const client = await createClient(`${wsrec.url}/__wsrec/c/one`);
  const [parcel] = await client.TrackAsync({ code: 'x' });
  expect(parcel).toMatchObject({
    code: expect.stringMatching(/^[A-Z]{2}-\d{4}$/),
    state: 'new',
    seen: { length: 2 },
    place: { city: 'string' },
  });
  expect((await client.WeighAsync({ code: 'x' }))[0]).toEqual({ grams: 0, place: { city: 'string' } });
  await client.NotifyAsync({ text: 'x' });
  const calls = (await wsrec.admin('GET', '/requests?method=POST')).json;
  expect(calls.map(({ operation, status, cassette }) => `${operation} ${status} ${cassette}`)).toEqual([
    'TrackRequest 200 one',
    'Weigh 200 one',
    'Notice 202 one',
  ]);
  expect((await wsrec.send('/depot', withSoap('<Unknown/>'))).result).toBe('miss');
});

requirePrograms('xmllint')(
  'generates default, explicit and random responses that are valid against the schema',
  async () => {
    const stubData = {
      '@note': 'a "b"',
      state: 'gone',
      price: { '#text': 9.5 },
      locker: 4,
      key: ['a', 'b'],
      value: [1, 2],
      photo: null,
      next: { code: 'ZZ-0001' },
    };
    const wsrec = await serveStubs({
      wsdl,
      seed: 1,
      stubs: [
        { when: { '//code': 'given' }, reply: { json: stubData } },
        { when: { '//code': 'random' }, reply: { random: true } },
        { when: { '//code': 'wrong' }, reply: { json: { stat: 'gone' } } },
      ],
    });
    const responses = await repeatSerially(8, (i) =>
      wsrec.text('/depot', createTrackRequest(['default', 'given'][i] ?? 'random')),
    );
    expect(new Set(responses).size).toBe(8);
    expect(responses[1]).toMatch(/note="a &quot;b&quot;".*<state>gone<.*>9.5<.*<locker>4<.*ZZ-0001/);
    responses.forEach((response, i) =>
      wsrec.project.write(`${i}.xml`, /<soap:Body>(.*)<\/soap:Body>/.exec(response)[1]),
    );
    const validation = await launchProcess(
      ['xmllint', '--noout', '--schema', join(DEPOT, 'types.xsd'), ...responses.map((_, i) => `${i}.xml`)],
      { cwd: wsrec.project.dir },
    ).exited;
    expect(validation.status, validation.stderr).toBe(0);
    expect(await wsrec.text('/depot', createTrackRequest('wrong'))).toContain(
      'has no &quot;stat&quot;. Did you mean &quot;state&quot;?',
    );
  },
);

test("formats a fault for the request's SOAP version, and matches a stub by its WSDL operation name", async () => {
  const wsrec = await serveStubs({
    wsdl,
    stubs: [
      {
        when: { operation: 'Track' },
        reply: { error: { code: 'Client.Unknown', message: "No {{select '//code'}}", details: { retry: false } } },
      },
    ],
  });
  const getFault = async (options) => {
    const client = await createClient(wsrec.url, options);
    const { root, response } = await client.TrackAsync({ code: '<7>' }).catch((error) => error);
    return [response.status, response.headers['content-type'], root.Envelope.Body.Fault];
  };
  expect(await getFault()).toEqual([
    500,
    'text/xml; charset=utf-8',
    { faultcode: 'soap:Client.Unknown', faultstring: 'No <7>', detail: { retry: 'false' } },
  ]);
  expect(await getFault({ forceSoap12Headers: true })).toMatchObject([
    400,
    'application/soap+xml; charset=utf-8',
    {
      Code: { Value: 'soap:Sender', Subcode: { Value: 'Unknown' } },
      Reason: { Text: { $value: 'No <7>' } },
      Detail: { retry: 'false' },
    },
  ]);
});

test('serializes a list as a SOAP-encoded array', async () => {
  const array = `<xs:complexType name="Codes"><xs:complexContent><xs:restriction base="e:Array" xmlns:e="http://schemas.xmlsoap.org/soap/encoding/">
    <xs:attribute ref="e:arrayType" w:arrayType="xs:string[]"/></xs:restriction></xs:complexContent></xs:complexType></xs:schema>`;
  const text = readFileSync(wsdl, 'utf8').replace('</xs:schema>', array).replace('type="t:Place"', 'type="d:Codes"');
  const files = { 'depot.wsdl': text, 'types.xsd': readFileSync(join(DEPOT, 'types.xsd')) };
  const wsrec = await serveStubs(
    { wsdl: 'depot.wsdl', stubs: [{ times: 1, reply: { json: { place: ['a', 'b'] } } }] },
    files,
  );
  expect(await repeatSerially(2, () => wsrec.text('/depot', withSoap('<Weigh/>')))).toEqual(
    ['<item>a</item><item>b</item>', '<item>string</item>'].map((items) =>
      expect.stringContaining(`<place>${items}</place>`),
    ),
  );
});

test('prefers recordings and the upstream to a default response', async () => {
  const project = new Project({ wsdl });
  const { value } = await project.record(await startUpstream(() => '<recorded/>'), ({ text }) =>
    text('/depot', createTrackRequest('a')),
  );
  const wsrec = await project.serve();
  expect([
    value,
    await wsrec.text('/depot', createTrackRequest('a')),
    (await wsrec.send('/depot', createTrackRequest('b'))).result,
  ]).toEqual(['<recorded/>', '<recorded/>', 'stubbed']);
});

test('reports a malformed WSDL or an undefined type at startup', async () => {
  const errors = await getValidationErrors('wsdl:\n  - alone.wsdl\n  - broken.wsdl\n  - other.xml', {
    'alone.wsdl': readFileSync(wsdl),
    'broken.wsdl': '<a>\n<b></a>',
    'other.xml': '<a/>',
  });
  expect(errors).toMatch(
    /:2: .*"t:TrackRequest" is not defined.*\n.*:3: .*broken.wsdl:2 is not valid XML.*\n.*:4: .*has no SOAP operations/,
  );
});

test('serves a WSDL with common nonconformities, and warns with the line of each', async () => {
  const formatOperation = (name) =>
    `<operation name="${name}"><input message="t:${name}In"/><output message="t:${name}Out"/></operation>`;
  const formatBindingOperation = (name) =>
    `<operation name="${name}"><soap:operation soapAction="urn:${name}"/><input/><output/></operation>`;
  const nonconformingWsdl = `<definitions xmlns="http://schemas.xmlsoap.org/wsdl/" xmlns:t="urn:t" targetNamespace="urn:t">
    <types><s:schema xmlns:s="http://www.w3.org/2000/10/XMLSchema" targetNamespace="urn:t">
      <s:element name="Fare"><s:complexType><s:sequence>
        <s:element name="price" type="float"/><s:element name="day" type="s:gYear"/>
        <s:element name="seat" type="t:Seat"/>
      </s:sequence></s:complexType></s:element>
    </s:schema></types>
    <message name="QuoteIn"><part name="p" element="t:Ask"/></message>
    <message name="QuoteOut"><part name="p" element="t:Fare"/></message>
    <message name="HoldIn"><part name="code" type="xs:string"/></message>
    <message name="HoldOut"><part name="p" element="t:Held"/></message>
    <portType name="P">${formatOperation('Quote')}${formatOperation('Hold')}</portType>
    <binding name="B" type="t:P"><k:binding xmlns:k="urn:toolkit"/><soap:binding/>${formatBindingOperation('Quote')}${formatBindingOperation('Hold')}</binding>
  </definitions>`;
  const stubs = [{ when: { '//to': 'Oslo' }, reply: { json: { seat: { row: 4 } } } }];
  const wsrec = await serveStubs({ wsdl: 'a.wsdl', stubs }, { 'a.wsdl': nonconformingWsdl });
  const withAction = (action) => {
    const request = withSoap('<Anything/>');
    return { ...request, headers: { ...request.headers, soapaction: action } };
  };
  expect(await wsrec.text('/', withSoap('<Ask/>'))).toMatch(/>0<\/price>.*>2000<\/day><seat xmlns=""><\/seat>/);
  expect(await wsrec.text('/', withSoap('<Ask><to>Oslo</to></Ask>'))).toContain('<row>4</row></seat>');
  expect(await wsrec.text('/', withAction('urn:Hold'))).toContain('<Held xmlns="urn:t"></Held>');
  expect((await wsrec.send('/', withAction('urn:Quote'))).result).toBe('miss');
  expect(await getValidationErrors('wsdl: a.wsdl', { 'a.wsdl': nonconformingWsdl })).toMatch(
    /ended with 0[^]*a.wsdl:13 uses a prefix[^]*a.wsdl:11: the element "t:Held"[^]*a.wsdl:5: the type "t:Seat"/,
  );
});
