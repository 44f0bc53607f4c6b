// How real APIs transmit credentials, and values that only resemble one. Each case follows the API's public interface.
// A call is the argument list `[target, request]` of `wsrec.send`.
import { formatDisposition, withForm, withMultipart, withSoap, withBody, withXml } from '../support/client.js';
import { FORMATS, UUID } from '../support/credentials.js';

export const toBase64 = (text) => Buffer.from(text).toString('base64');
const createHeaderCall = (name, value, target = '/v1/items') => [target, { headers: { [name]: value } }];
const createJsonCall = (target, json) => [target, { json }];
const createBearerCall = (token) => createHeaderCall('authorization', `Bearer ${token}`, '/v1/me');
const JWT_PREFIX = ['{"alg":"HS256"}', '{"sub":"ann"}']
  .map((part) => Buffer.from(part).toString('base64url'))
  .join('.');
const LOGIN_CALL = createJsonCall('/login', { user: 'ann', password: 'pw' });

/** Encodes a length-delimited protobuf field. `content` must be under 16 KB, the limit of a two-byte varint. */
export function encodeProtobufField(number, content) {
  const { length } = Buffer.from(content);
  const lengthVarint = length < 128 ? [length] : [(length & 127) | 128, length >> 7];
  return Buffer.concat([Buffer.from([number * 8 + 2, ...lengthVarint]), Buffer.from(content)]);
}

export function encodeFrame(content, flag = 0) {
  const frameHeader = Buffer.alloc(5, flag);
  frameHeader.writeUInt32BE(Buffer.byteLength(content), 1);
  return Buffer.concat([frameHeader, Buffer.from(content)]);
}

const createSamlResponse = (signature) =>
  `<Response><Assertion><Signature><SignatureValue>${signature}</SignatureValue></Signature><Subject>ann</Subject></Assertion></Response>`;

const formatRpcValue = (value) =>
  `<value>${typeof value === 'number' ? `<int>${value}</int>` : /^</.test(value) ? value : `<string>${value}</string>`}</value>`;
const formatRpcParams = (values) =>
  `<params>${values.map((value) => `<param>${formatRpcValue(value)}</param>`).join('')}</params>`;
const formatRpcStruct = (name, value) =>
  `<struct><member><name>${name}</name>${formatRpcValue(value)}</member></struct>`;
const createXmlRpcCall = (target, method, ...values) => [
  target,
  withXml(`<methodCall><methodName>${method}</methodName>${formatRpcParams(values)}</methodCall>`),
];

/**
 * Credentials that a client sends, as `[pattern, createCall, variableName]`. `variableName` is the environment variable
 * that holds the credential, for cases where nothing in the request identifies it as one.
 */
export const SENT_CREDENTIALS = {
  'Google Maps': [FORMATS['google-api-key'], (secret) => [`/maps/api/geocode/json?address=Oslo&key=${secret}`]],
  'Firebase sign-in': [
    FORMATS['google-api-key'],
    (secret) => createJsonCall(`/v1/accounts:signUp?key=${secret}`, { returnSecureToken: true }),
  ],
  'Firebase database': ['{a40}', (secret) => [`/users.json?auth=${secret}`]],
  'Firebase messaging': [
    FORMATS['firebase-server-key'],
    (secret) => createHeaderCall('authorization', `key=${secret}`),
  ],
  OpenWeatherMap: ['{h32}', (secret) => [`/data/2.5/weather?q=Oslo&appid=${secret}`]],
  WeatherAPI: ['{h31}', (secret) => [`/v1/current.json?key=${secret}&q=Oslo`]],
  Weatherstack: ['{h32}', (secret) => [`/current?access_key=${secret}&query=Oslo`]],
  'Wolfram Alpha': ['{a6}-{a10}{h8}', (secret) => [`/v2/query?input=pi&appid=${secret}`]],
  'Bing Maps': ['{w64}', (secret) => [`/REST/v1/Locations?q=Oslo&key=${secret}`]],
  'Azure Maps': ['{w43}', (secret) => [`/search/address/json?subscription-key=${secret}&query=Oslo`]],
  'Baidu Maps': ['{a32}', (secret) => [`/geocoding/v3/?address=Oslo&ak=${secret}`]],
  Mapbox: [FORMATS['mapbox-token'], (secret) => [`/geocoding/v5/oslo.json?access_token=${secret}`]],
  'a JWT in a query': ['{a43}', (secret) => [`/live?token=${secret === 'dummy' ? secret : `${JWT_PREFIX}.${secret}`}`]],
  'a scheme in a field': [
    '{a32}',
    (secret) => createJsonCall('/connect', { headers: { Authorization: `Bearer ${secret}` } }),
  ],
  Finnhub: ['{l40}', (secret) => [`/api/v1/quote?symbol=IBM&token=${secret}`]],
  Trello: ['ATTA{h64}', (secret) => [`/1/members/me/boards?token=${secret}`]],
  Consul: [UUID, (secret) => [`/v1/catalog/nodes?token=${secret}`]],
  'HubSpot key': [UUID, (secret) => [`/contacts/v1/lists?hapikey=${secret}`]],
  Pipedrive: ['{h40}', (secret) => [`/v1/deals?api_token=${secret}`]],
  'GitLab query': [FORMATS['gitlab-token'], (secret) => [`/api/v4/projects?private_token=${secret}`]],
  Edamam: ['{h32}', (secret) => [`/api/recipes/v2?q=soup&app_key=${secret}`]],
  'Azure Functions': ['{w54}==', (secret) => [`/api/hello?code=${secret}`]],
  'a SAS URL': ['{b43}=', (secret) => [`/box/a.txt?sv=2022-11-02&sp=r&sig=${encodeURIComponent(secret)}`]],
  Binance: ['{h64}', (secret) => [`/api/v3/account?timestamp=1499827319559&signature=${secret}`]],
  'a servlet session': ['{H32}', (secret) => [`/shop/cart;jsessionid=${secret}?step=2`]],
  'a password in a path': ['{a10}', (secret) => [`/export;password=${secret}/all`]],
  Telegram: [
    FORMATS['telegram-token'],
    (secret) => createJsonCall(`/bot${secret}/sendMessage`, { chat_id: 7, text: 'Hello' }),
  ],
  'a Slack webhook': [
    '{a24}',
    (secret) => createJsonCall(`/services/T024BE7LD/B024BE7LH/${secret}`, { text: 'Hello' }),
  ],
  'a Discord webhook': [
    '{w68}',
    (secret) => createJsonCall(`/api/webhooks/223704706495545344/${secret}`, { content: 'Hello' }),
  ],
  'a Teams webhook': [
    '{h32}',
    (secret) => createJsonCall(`/webhookb2/team/IncomingWebhook/${secret}/owner`, { text: 'Hello' }),
  ],
  IFTTT: ['{w22}', (secret) => createJsonCall(`/trigger/door/with/key/${secret}`, { value1: 'open' })],
  'a token in a path': [FORMATS['github-token'], (secret) => [`/applications/app/tokens/${secret}`]],
  'ExchangeRate-API': ['{h24}', (secret) => [`/v6/${secret}/latest/USD`]],
  'a key in any path': ['{h32}', (secret) => [`/forecast/${secret}/59.9,10.7`], 'FORECAST_KEY'],
  Infura: ['{h32}', (secret) => createJsonCall(`/v3/${secret}`, { jsonrpc: '2.0', id: 1, method: 'eth_blockNumber' })],
  'a custom field name': [
    '{a20}',
    (secret) => createJsonCall('/v1/jobs', { job: 'report', licence: secret }),
    'JOBS_SECRET',
  ],
  'part of a text': [
    '{a20}',
    (secret) => createJsonCall('/v1/run', { command: `deploy --as ${secret} now` }),
    'DEPLOY_TOKEN',
  ],
  'a custom header': ['{a20}', (secret) => createHeaderCall('x-shop', secret), 'SHOP_PASSWORD'],
  Datadog: ['{h40}', (secret) => createHeaderCall('dd-application-key', secret)],
  RapidAPI: ['{l50}', (secret) => createHeaderCall('x-rapidapi-key', secret)],
  'New Relic': ['{a32}', (secret) => createHeaderCall('x-insert-key', secret)],
  Honeycomb: ['{h32}', (secret) => createHeaderCall('x-honeycomb-team', secret)],
  Bugsnag: ['{h32}', (secret) => createHeaderCall('bugsnag-api-key', secret)],
  Postmark: [UUID, (secret) => createHeaderCall('x-postmark-server-token', secret)],
  Vault: [FORMATS['vault-token'], (secret) => createHeaderCall('x-vault-token', secret)],
  Stripe: [FORMATS['stripe-key'], (secret) => createHeaderCall('authorization', `Basic ${toBase64(`${secret}:`)}`)],
  PagerDuty: [
    '{h32}',
    (secret) => createJsonCall('/v2/enqueue', { routing_key: secret, event_action: 'trigger', dedup_key: 'disk' }),
  ],
  'Authorize.Net': [
    '{h8}{a12}',
    (secret) =>
      createJsonCall('/xml/v1/request.api', { merchantAuthentication: { name: 'shop', transactionKey: secret } }),
  ],
  Mandrill: [
    '{a22}',
    (secret) => createJsonCall('/api/1.0/messages/send', { key: secret, message: { text: 'Hello' } }),
  ],
  Segment: ['{a32}', (secret) => createJsonCall('/v1/track', { writeKey: secret, event: 'Paid' })],
  Mixpanel: ['{h32}', (secret) => createJsonCall('/track', [{ event: 'Paid', properties: { token: secret } }])],
  Zabbix: [
    '{h32}',
    (secret) => createJsonCall('/api_jsonrpc.php', { jsonrpc: '2.0', method: 'host.get', id: 1, auth: secret }),
  ],
  'Vault AppRole': [UUID, (secret) => createJsonCall('/v1/auth/approle/login', { role_id: 'web', secret_id: secret })],
  'Vault write': ['{a14}', (secret) => createJsonCall('/v1/secret/data/db', { data: { login: secret } })],
  'a CI variable': [
    '{a20}',
    (secret) => createJsonCall('/api/v2/project/envvar', { name: 'DEPLOY_TOKEN', value: secret }),
  ],
  'a token in prose': [
    FORMATS['slack-token'],
    (secret) => createJsonCall('/v1/notes', { text: `Use ${secret} for now` }),
  ],
  'a service account': [
    FORMATS['private-key'],
    (secret) => createJsonCall('/v1/certificates', { name: 'web', pem: secret }),
  ],
  'a database URL': [
    '{a16}',
    (secret) => createJsonCall('/v1/sources', { url: `mongodb+srv://app:${secret}@db.example.com/shop` }),
  ],
  'an ADO.NET string': [
    '{a6}#{a6}',
    (secret) => createJsonCall('/v1/links', { connection: `Server=db; User Id=sa; Password=${secret};` }),
  ],
  'an Azure Storage string': [
    '{b86}==',
    (secret) => createJsonCall('/v1/links', { to: `AccountName=shop;AccountKey=${secret};EndpointSuffix=x` }),
  ],
  PutSecretValue: ['{a14}', (secret) => createJsonCall('/', { SecretId: 'db', SecretString: secret })],
  PutParameter: ['{a14}', (secret) => createJsonCall('/', { Name: '/db', Type: 'SecureString', Value: secret })],
  'a new Kubernetes Secret': [
    '{a14}',
    (secret) => createJsonCall('/api/v1/namespaces/a/secrets', { kind: 'Secret', data: { login: toBase64(secret) } }),
  ],
  'JSON in base64': [
    '{a14}',
    (secret) =>
      createJsonCall('/v1/topics/a:publish', { data: toBase64(JSON.stringify({ user: 'ann', password: secret })) }),
  ],
  'a file in base64': [
    FORMATS['npm-token'],
    (secret) => createJsonCall('/repos/a/contents/.npmrc', { content: toBase64(`# For the build\nlogin ${secret}\n`) }),
  ],
  Pushover: ['{l30}', (secret) => ['/1/messages.json', withForm(`token=${secret}&message=Hello`)]],
  'an OAuth code': ['{w43}', (secret) => ['/oauth/token', withForm(`grant_type=authorization_code&code=${secret}`)]],
  'a short name': [
    '{a4}7x!{a4}9Q',
    (secret) => ['/wp-login.php', withForm(`log=ann&pwd=${encodeURIComponent(secret)}`)],
  ],
  'a SAML login': [
    '{b342}==',
    (secret) => ['/saml/acs', withForm(`SAMLResponse=${encodeURIComponent(toBase64(createSamlResponse(secret)))}`)],
  ],
  'a pipeline trigger': [
    '{h30}',
    (secret) => [
      '/trigger/pipeline',
      withMultipart('b', [
        [formatDisposition('token'), secret],
        [formatDisposition('ref'), 'main'],
      ]),
    ],
  ],
  'Salesforce SOAP': [
    FORMATS['salesforce-session'],
    (secret) => [
      '/Soap/u/59.0',
      withSoap('<query>x</query>', `<SessionHeader><sessionId>${secret}</sessionId></SessionHeader>`),
    ],
  ],
  'Magento SOAP': [
    '{h32}',
    (secret) => ['/api/v2_soap', withSoap(`<catalogProductList><sessionId>${secret}</sessionId></catalogProductList>`)],
  ],
  'an XML attribute': [
    '{a24}',
    (secret) => ['/gateway', withXml(`<Request><Merchant id="7" licenseKey="${secret}"/></Request>`)],
  ],
  'an XML setting': [
    '{a24}',
    (secret) => ['/config', withXml(`<appSettings><add key="MAIL_TOKEN" value="${secret}"/></appSettings>`)],
  ],
  YAML: [
    '{a24}',
    (secret) => ['/config', withBody('application/yaml', `mail:\n  host: smtp\n  password: ${secret}\n`)],
  ],
  Moodle: ['{h32}', (secret) => [`/webservice/rest/server.php?wstoken=${secret}`]],
  WeCom: ['{w43}', (secret) => [`/cgi-bin/gettoken?corpid=shop&corpsecret=${secret}`]],
  ServiceNow: ['{h72}', (secret) => createHeaderCall('x-usertoken', secret)],
  'Check Point': ['{w43}', (secret) => createHeaderCall('x-chkp-sid', secret)],
  'a protected preview': ['{a32}', (secret) => createHeaderCall('x-vercel-protection-bypass', secret)],
  InfluxDB: ['{a4}7x9Q{a6}', (secret) => [`/query?db=shop&u=ann&p=${secret}`]],
  UPS: [
    '{H16}',
    (secret) => ['/Track', withXml(`<Access><AccessLicenseNumber>${secret}</AccessLicenseNumber></Access>`)],
  ],
  aria2: [
    '{a24}',
    (secret) => createJsonCall('/jsonrpc', { jsonrpc: '2.0', id: 1, method: 'tell', params: [`token:${secret}`] }),
  ],
  'a Vault unseal key': ['{b44}', (secret) => createJsonCall('/v1/sys/unseal', { key: secret })],
  'a sign-up form': ['{a4}7x9Q{a4}', (secret) => ['/signup', withForm(`password1=${secret}&password2=${secret}`)]],
  'a new MySQL user': [
    '{a12}',
    (secret) => createJsonCall('/sql', { query: `create user app identified by '${secret}'` }),
  ],
  'a PostgreSQL role': [
    '{a12}',
    (secret) => createJsonCall('/sql', { query: `ALTER ROLE app WITH PASSWORD '${secret}'` }),
  ],
  'a libpq string': [
    '{a4}7x9Q{a4}',
    (secret) => createJsonCall('/v1/sources', { dsn: `host=db password=${secret} user=app` }),
  ],
  "Go's MySQL address": [
    '{a12}',
    (secret) => createJsonCall('/v1/sources', { dsn: `app:${secret}@tcp(db:3306)/shop` }),
  ],
  'a short password in YAML': [
    '{a4}7x9Q',
    (secret) => ['/config', withBody('application/yaml', `db:\n  password: ${secret}\n`)],
  ],
  'an Odoo login': [
    '{a10}',
    (secret) => createXmlRpcCall('/xmlrpc/2/common', 'authenticate', 'shop', 'ann', secret, '<struct/>'),
  ],
  'an Odoo call': [
    '{a10}',
    (secret) => createXmlRpcCall('/xmlrpc/2/object', 'execute_kw', 'shop', 2, secret, 'res.partner', 'read'),
  ],
  'Odoo as JSON': [
    '{a10}',
    (secret) =>
      createJsonCall('/jsonrpc', { params: { service: 'common', method: 'login', args: ['shop', 'ann', secret] } }),
  ],
  WordPress: ['{a10}', (secret) => createXmlRpcCall('/xmlrpc.php', 'wp.getPosts', 1, 'ann', secret)],
  Blogger: [
    '{a10}',
    (secret) => createXmlRpcCall('/xmlrpc.php', 'blogger.getRecentPosts', 'app', '1', 'ann', secret, 5),
  ],
  Bugzilla: [
    '{a10}',
    (secret) => createXmlRpcCall('/xmlrpc.cgi', 'Bug.get', formatRpcStruct('Bugzilla_password', secret)),
  ],
  'an auth message': ['{a32}', (secret) => createJsonCall('/stocks', { action: 'auth', params: secret })],
  'a key to verify': ['{a32}', (secret) => createJsonCall('/v1/keys.verifyKey', { key: secret })],
  'PayPal NVP': [
    'A{a27}.{a27}',
    (secret) => ['/nvp', withForm(`METHOD=GetBalance&USER=shop&PWD=x&SIGNATURE=${secret}`)],
  ],
  ClickHouse: [
    '{a10}',
    (secret) => ['/?query=1', { headers: { 'x-clickhouse-user': 'ann', 'x-clickhouse-key': secret } }],
  ],
  'a macaroon': ['0201{h200}', (secret) => createHeaderCall('grpc-metadata-macaroon', secret)],
  // The claims include the issue time, so they differ in each run.
  'a JWT grant': [
    '{a43}',
    (secret) => {
      const payload = Buffer.from(JSON.stringify({ iat: secret.charCodeAt(0) })).toString('base64url');
      return ['/token', withForm(`grant_type=jwt-bearer&assertion=${JWT_PREFIX.split('.')[0]}.${payload}.${secret}`)];
    },
  ],
  'socket.io': ['{a24}', (secret) => ['/socket.io/?EIO=4', withBody('text/plain', `40{"token":"${secret}"}`)]],
  Connect: [
    '{a14}',
    (secret) => [
      '/shop.Shop/Watch',
      withBody('application/connect+json', encodeFrame(JSON.stringify({ apiKey: secret }))),
    ],
  ],
  'gRPC-Web': [
    FORMATS['github-token'],
    (secret) => [
      '/shop.Shop/Link',
      withBody('application/grpc-web+proto', encodeFrame(encodeProtobufField(2, encodeProtobufField(1, secret)))),
    ],
  ],
  'gRPC-Web text': [
    FORMATS['gitlab-token'],
    (secret) => [
      '/shop.Shop/Link',
      withBody('application/grpc-web-text', toBase64(encodeFrame(encodeProtobufField(1, secret)))),
    ],
  ],
};

const respondWithBody = (type, body) => (response) => response.setHeader('content-type', type).end(body);

/**
 * Credentials that a response issues, as `[pattern, call, createResponse, createFollowUpCall]`. The optional follow-up
 * call uses the credential.
 */
export const ISSUED_CREDENTIALS = {
  'an OAuth token': [
    FORMATS['google-access-token'],
    LOGIN_CALL,
    (secret) => ({ access_token: secret }),
    createBearerCall,
  ],
  'a GitHub installation': [
    FORMATS['github-token'],
    createJsonCall('/app/installations/1/access_tokens', {}),
    (secret) => ({ token: secret }),
    createBearerCall,
  ],
  'a GitLab runner': ['{a20}', createJsonCall('/api/v4/user/runners', {}), (secret) => ({ id: 7, token: secret })],
  'a Slack install': [
    FORMATS['slack-token'],
    ['/api/bots.info'],
    (secret) => ({ ok: true, bot: { credential: secret } }),
  ],
  'a new webhook': [
    '{a24}',
    ['/api/hooks'],
    (secret) => ({ url: `https://hooks.slack.com/services/T024BE7LD/B024BE7LH/${secret}` }),
  ],
  'a Vault login': [
    's.{a24}',
    LOGIN_CALL,
    (secret) => ({ auth: { client_token: secret, renewable: true } }),
    (secret) => createHeaderCall('x-vault-token', secret),
  ],
  'a Vault read': [
    '{a14}',
    ['/v1/team/data/db'],
    (secret) => ({ lease_duration: 0, data: { data: { login: secret }, metadata: { version: 1 } } }),
  ],
  GetSecretValue: [
    '{a14}',
    createJsonCall('/', { SecretId: 'db' }),
    (secret) => ({ Name: 'db', SecretString: secret }),
  ],
  'a JSON secret': [
    '{a14}',
    createJsonCall('/', { SecretId: 'db' }),
    (secret) => ({ SecretString: JSON.stringify({ port: 5432, login: secret }) }),
  ],
  GetParameter: [
    '{a14}',
    createJsonCall('/', { Name: '/db' }),
    (secret) => ({ Parameter: { Type: 'SecureString', Value: secret } }),
  ],
  'instance credentials': ['{b200}', ['/credentials/role'], (secret) => ({ SecretAccessKey: 'x', Token: secret })],
  GenerateDataKey: ['{b43}=', createJsonCall('/', { KeyId: 'a' }), (secret) => ({ KeyId: 'a', Plaintext: secret })],
  'Azure Key Vault': [
    '{a14}',
    ['/secrets/db'],
    (secret) => ({ value: secret, id: 'https://a.vault.azure.net/secrets/db/1' }),
  ],
  'Azure listKeys': [
    '{b86}==',
    createJsonCall('/storageAccounts/a/listKeys', {}),
    (secret) => ({ keys: [{ keyName: 'key1', value: secret }] }),
  ],
  'Service Bus keys': ['{b43}=', createJsonCall('/rules/a/regenerate', {}), (secret) => ({ primaryKey: secret })],
  'Google Secret Manager': [
    '{a14}',
    ['/v1/projects/a/secrets/db/versions/1:access'],
    (secret) => ({ payload: { data: toBase64(secret) } }),
  ],
  'a service account key': [
    FORMATS['private-key'],
    ['/v1/export'],
    (secret) => ({ file: toBase64(JSON.stringify({ type: 'service_account', pem: secret })) }),
  ],
  'a private JWK': ['{w43}', ['/v1/signers/1'], (secret) => ({ kty: 'EC', crv: 'P-256', d: secret })],
  'a Kubernetes Secret': [
    '{a14}',
    ['/api/v1/namespaces/a/secrets/db'],
    (secret) => ({ kind: 'Secret', data: { login: toBase64(secret) } }),
  ],
  'a list of Secrets': [
    '{a14}',
    ['/api/v1/secrets'],
    (secret) => ({ kind: 'SecretList', items: [{ data: { login: toBase64(secret) } }] }),
  ],
  'a list of API keys': ['{h32}', ['/api/v1/account'], (secret) => ({ api_keys: [{ name: 'ci', key: secret }] })],
  'Meilisearch keys': ['{h64}', ['/keys'], (secret) => ({ results: [{ name: 'Default', key: secret }] })],
  'Heroku settings': [
    '{h64}',
    ['/apps/a/config-vars'],
    (secret) => ({ DATABASE_URL: `postgres://u:${secret}@db.example.com:5432/d` }),
  ],
  'a download link': [
    '{U29}',
    ['/repos/a/contents/b'],
    (secret) => ({ download_url: `https://raw.example.com/a/b?token=${secret}` }),
  ],
  'a LoopBack login': [
    '{a64}',
    LOGIN_CALL,
    (secret) => ({ id: secret, ttl: 60 }),
    (secret) => [`/notes?access_token=${secret}`],
  ],
  'a vSphere session': [
    '{h32}',
    createJsonCall('/api/session', {}),
    (secret) => respondWithBody('application/json', `"${secret}"`),
    (secret) => createHeaderCall('vmware-api-session-id', secret),
  ],
  'a Tableau sign-in': [
    '{a22}|{a32}',
    ['/api/3.19/auth/signin'],
    (secret) => respondWithBody('text/xml', `<tsResponse><credentials token="${secret}"/></tsResponse>`),
  ],
  'keys with scopes': ['{a32}', ['/v1/clients'], (secret) => ({ data: [{ key: secret, scopes: ['read'] }] })],
  'a SOAP login': [
    '{h32}',
    ['/soap', withSoap('<login><password>pw</password></login>')],
    (secret) => respondWithBody('text/xml', withSoap(`<r><sessionId>${secret}</sessionId></r>`).body),
    (secret) => ['/soap', withSoap(`<list><sessionId>${secret}</sessionId></list>`)],
  ],
  'an XML-RPC login': [
    '{h40}',
    createXmlRpcCall('/rpc/api', 'auth.login', 'ann', 'pw'),
    (secret) => respondWithBody('text/xml', `<methodResponse>${formatRpcParams([secret])}</methodResponse>`),
  ],
  'a SAML assertion': ['{b342}==', ['/sts'], (secret) => respondWithBody('text/xml', createSamlResponse(secret))],
  'a session in a link': [
    '{H32}',
    ['/shop'],
    (secret) => respondWithBody('text/html', `<p><a href="/cart;jsessionid=${secret}">Cart</a>`),
    (secret) => [`/cart;jsessionid=${secret}`],
  ],
  'a Connect stream': [
    '{a14}',
    ['/shop.Shop/Login'],
    (secret) =>
      respondWithBody(
        'application/connect+json',
        Buffer.concat([encodeFrame(JSON.stringify({ accessToken: secret })), encodeFrame('{}', 2)]),
      ),
  ],
  'a protobuf Any': [
    FORMATS['vault-token'],
    ['/v1/operations/1'],
    (secret) => ({ response: { typeUrl: 'type.googleapis.com/a.B', value: toBase64(encodeProtobufField(1, secret)) } }),
  ],
};

/** Issued credentials that are indistinguishable from data until a request uses them. Rows as in ISSUED_CREDENTIALS. */
export const CREDENTIALS_DETECTED_ON_USE = {
  'Zabbix login': [
    '{h32}',
    createJsonCall('/rpc', { method: 'user.login' }),
    (secret) => ({ result: secret }),
    (secret) => createJsonCall('/rpc', { method: 'host.get', auth: secret }),
  ],
  'an id that grants access': [
    '{a64}',
    createJsonCall('/shares', {}),
    (secret) => ({ id: secret }),
    (secret) => [`/notes?access_token=${secret}`],
  ],
  'a handle': [UUID, createJsonCall('/open', {}), (secret) => ({ handle: secret }), createBearerCall],
  'a token in a page': [
    '{w43}',
    ['/app'],
    (secret) => respondWithBody('text/html', `<p><meta name="app" content="${secret}">`),
    (secret) => createHeaderCall('x-csrf-token', secret),
  ],
};

/** Values that resemble credentials, as `[pattern, createCall, createResponse]`. Both functions are optional. */
export const NON_SECRET_VALUES = {
  'a word as a key': ['colou{d1}r', (value) => [`/settings?key=${value}`]],
  'a Steam app': ['{d3}', (value) => [`/ISteamNews/GetNewsForApp/v2?appid=${value}`]],
  'a UUID as a cache key': [UUID, (value) => [`/get?key=${value}`]],
  'a hash as a cache key': ['{h32}', (value) => [`/cache?key=${value}`]],
  'a generated key': ['orders-{h16}', (value) => [`/get?key=${value}`]],
  'a pair to store': ['{a20}', (value) => createJsonCall('/set', { key: value, value: 1 })],
  'a page token': ['{a40}', (value) => [`/items?pageToken=${value}`], (value) => ({ nextPageToken: value })],
  'a continuation token': [
    '{b43}=',
    (value) => [`/box?continuation-token=${encodeURIComponent(value)}`],
    (value) => ({ NextContinuationToken: value }),
  ],
  'a cursor in base64': [
    '{d6}',
    (value) => createJsonCall('/graph', { after: toBase64(`{"key":"${value}","token":"${value}"}`) }),
  ],
  'a token beside a list': ['{a40}', undefined, (value) => ({ items: [{ id: 1 }], token: value })],
  'a commit': ['{h40}', (value) => [`/repos/a/commits/${value}?ref=${value}`], (value) => ({ sha: value })],
  'an ETag': ['{h32}', (value) => createHeaderCall('if-match', `"${value}"`), (value) => ({ ETag: value })],
  'an object key': [
    'photos/2026/{h32}.jpg',
    (value) => [`/sign?key=${encodeURIComponent(value)}`],
    (value) => ({ Contents: [{ Key: value }] }),
  ],
  'a random object key': [
    '{h32}',
    (value) => createJsonCall('/', { Bucket: 'a', Key: value }),
    (value) => ({ Contents: [{ Key: value }] }),
  ],
  'a public key': [
    '{b43}=',
    (value) => createJsonCall('/peers', { public_key: value }),
    (value) => ({ publicKey: value }),
  ],
  'an SSH key': [
    'ssh-ed25519 AAAA{b64}',
    (value) => createJsonCall('/user/keys', { key: value }),
    (value) => ({ id: 1, key: value }),
  ],
  'a publishable key': ['pk_live_{a24}', undefined, (value) => ({ publishable_key: value })],
  'a contract': [
    '0x{h40}',
    (value) => createJsonCall(`/price?token=${value}`, { api_key: 'k', token: value }),
    (value) => ({ token: value }),
  ],
  'a transaction': ['{s88}', (value) => [`/lookup?signature=${value}`], (value) => ({ signature: value })],
  'a secretName': [
    'tls-{l5}',
    (value) => createJsonCall('/pods', { volumes: [{ secret: { secretName: value } }] }),
    (value) => ({ secret: { secretName: value, defaultMode: 420 } }),
  ],
  'a validation message': [
    'is too short (minimum is {d2} characters)',
    undefined,
    (value) => ({ errors: { password: [value] } }),
  ],
  'a tokenizer': [
    'quic{d1}k',
    (value) => createJsonCall('/_analyze', { api_key: 'k', text: value }),
    (value) => ({ tokens: [{ token: value, position: 0 }] }),
  ],
  'an idempotency key': [
    '{a24}',
    (value) => createJsonCall('/charges', { idempotency_key: value, ClientRequestToken: value }),
  ],
  'a partition key': ['{a24}', (value) => [`/rows?id=${value}`, { headers: { 'x-partition-key': value } }]],
  'a card token': ['tok_{a24}', (value) => ['/v1/charges', withForm(`token=${value}`)]],
  'a routing key': ['orders.created.eu{d1}', (value) => createJsonCall('/publish', { routing_key: value })],
  'a chat session': [UUID, (value) => createJsonCall('/chat', { sessionId: value }), (value) => ({ sessionId: value })],
  'a project key': ['SHOP-{d4}', (value) => [`/issues?key=${value}`], (value) => ({ key: value })],
  'a CSS class': [
    'sk-fading-circle-with-a-very-long-name-{d2}',
    undefined,
    (value) => ({ html: `<div class="${value}">` }),
  ],
  'a page token in one word': [
    '{a40}',
    (value) => [`/users?$skiptoken=${value}`],
    (value) => ({ resumptionToken: value }),
  ],
  'a page beside a user': ['release-notes-{d4}', (value) => [`/share?u=ann&p=${value}`]],
  "a message's SID": ['SM{h32}', (value) => [`/lookup?Sid=${value}`], (value) => ({ sid: value })],
  'a checkout session': ['cs_test_{a58}', (value) => [`/paid?session_id=${value}`]],
  'a label': ['Enter your password, step {d2}', undefined, (value) => ({ login: { password: value } })],
  'a translation': ['Passwort {d2}', (_, i) => [`/locales/${i}.json`], (value) => ({ password: value })],
  'code that handles a password': [
    'login(user, password=sha256(text{d3}))\npassword: ${DB_PASSWORD}\npassword = settings.password',
    (value) => createJsonCall('/review', { code: value }),
  ],
  'prose about a password': [
    'I reset my password: step{d4} fails',
    (value) => createJsonCall('/ask', { prompt: value }),
  ],
  "a document's token": [
    'doxcn{a22}',
    (value) => createJsonCall('/metas', { doc_token: value }),
    (value) => ({ doc_token: value }),
  ],
  'a project before its servers': ['{h32}', (value) => [`/v2/${value}/servers`]],
  "a device's JSON-RPC": [
    '{h32}',
    (value) => createJsonCall(`/devices/${value}`, { jsonrpc: '2.0', id: 1, method: 'status' }),
  ],
  'a subscription': ['{a32}', (value) => createJsonCall('/stocks', { action: 'subscribe', params: value })],
  'a key to look up': ['{a32}', (value) => createJsonCall('/get', { key: value })],
  'arguments of XML-RPC': ['{a20}', (value) => createXmlRpcCall('/jobs', 'execute', 'build', 2, value, 'a', 'b')],
  'a flag of XML-RPC': ['{a20}', (value) => createXmlRpcCall('/users', 'find', formatRpcStruct('has_password', value))],
  'a described grant': [
    'Signed, version {d3}',
    undefined,
    (value) => ({ properties: { grant_type: { type: 'string' }, assertion: { type: 'string', description: value } } }),
  ],
  'an image': [
    'iVBORw0KGgo{b2000}=',
    (value) => createJsonCall('/ocr', { image: value }),
    (value) => ({ thumbnail: value }),
  ],
};
