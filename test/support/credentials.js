import { randomBytes, randomInt } from 'node:crypto';

/** Returns a random credential. It is long and not a word, so wsrec redacts every other occurrence of it too. */
export const generateSecret = () => `S3-${randomBytes(12).toString('hex')}`;

const UPPER = 'ABCDEFGHIJKLMNOPQRSTUVWXYZ';
const DIGITS = '0123456789';
const ALNUM = UPPER + UPPER.toLowerCase() + DIGITS;
const ALPHABETS = {
  a: ALNUM,
  w: `${ALNUM}_-`,
  b: `${ALNUM}+/`,
  h: `${DIGITS}abcdef`,
  H: `${DIGITS}ABCDEF`,
  U: UPPER + DIGITS,
  l: UPPER.toLowerCase() + DIGITS,
  d: '123456789',
  s: ALNUM.replace(/[0OIl]/g, ''),
};

export const UUID = '{h8}-{h4}-4{h3}-a{h3}-{h12}';

/**
 * Generates a credential at run time, so that the repository contains none. In the pattern `ghp_{a36}`, `{a36}` expands
 * to 36 characters of `ALPHABETS.a`.
 *
 * @param pickIndex returns a non-negative integer less than its argument
 */
export const generateFromPattern = (pattern, pickIndex = randomInt) =>
  pattern.replace(/\{([A-Za-z])(\d+)\}/g, (_, kind, length) =>
    Array.from({ length: Number(length) }, () => ALPHABETS[kind][pickIndex(ALPHABETS[kind].length)]).join(''),
  );

/** Returns a deterministic `pickIndex` for `generateFromPattern`: a linear congruential generator. */
export function createSeededRandom(seed) {
  let state = seed;
  return (limit) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return ((state / 2 ** 32) * limit) >>> 0;
  };
}

const formatPemBoundary = (label) => `-----${label} PRIVATE KEY-----\n`;

/** A pattern for each credential format that wsrec detects, keyed by placeholder name. */
export const FORMATS = {
  'private-key': `${formatPemBoundary('BEGIN RSA')}{b64}\n{b64}\n{b30}==\n${formatPemBoundary('END RSA')}`,
  'aws-access-key': 'AKIA{U16}',
  'aws-bedrock-key': 'ABSK{b128}',
  'amazon-token': 'Atza|{w120}',
  'alibaba-access-key': 'LTAI{a20}',
  'google-api-key': 'AIza{w35}',
  'google-access-token': 'ya29.{w120}',
  'google-refresh-token': '1//0{w90}',
  'google-client-secret': 'GOCSPX-{w28}',
  'firebase-server-key': 'AAAA{a7}:APA91b{w134}',
  'azure-client-secret': '{a3}8Q~{a34}',
  'digitalocean-token': 'dop_v1_{h64}',
  'heroku-token': 'HRKU-{w60}',
  'fly-token': 'fo1_{w43}',
  'netlify-token': 'nfp_{a36}',
  'render-key': 'rnd_{a28}',
  'tailscale-key': 'tskey-api-{a12}-{a32}',
  'pulumi-token': 'pul-{h40}',
  'terraform-token': '{a14}.atlasv1.{a67}',
  'github-token': 'ghs_{a36}',
  'gitlab-token': 'glpat-{w20}',
  'atlassian-token': 'ATATT3{w180}={H8}',
  'bitbucket-password': 'ATBB{a32}',
  'circleci-token': 'CCIPAT_{a22}_{h40}',
  'buildkite-token': 'bkua_{h40}',
  'npm-token': 'npm_{a36}',
  'pypi-token': 'pypi-Ag{w150}',
  'rubygems-key': 'rubygems_{h48}',
  'nuget-key': 'oy2{l43}',
  'docker-token': 'dckr_pat_{w27}',
  'jfrog-key': 'AKCp{a69}',
  'sonar-token': 'squ_{h40}',
  'sourcegraph-token': 'sgp_{h16}_{h40}',
  'postman-key': 'PMAK-{h24}-{h34}',
  'vault-token': 'hvs.{w90}',
  'doppler-token': 'dp.st.dev.{a43}',
  'onepassword-token': 'ops_eyJ{a250}',
  'age-key': 'AGE-SECRET-KEY-1{U58}',
  'databricks-token': 'dapi{h32}',
  'planetscale-secret': 'pscale_tkn_{w43}',
  'supabase-key': 'sbp_{h40}',
  'pinecone-key': 'pcsk_{a6}_{a63}',
  'airtable-token': 'pat{a14}.{h64}',
  'contentful-token': 'CFPAT-{w43}',
  'dropbox-token': 'sl.{w136}',
  'stripe-key': 'rk_live_{a24}',
  'webhook-secret': 'whsec_{a32}',
  'square-token': 'sq0csp-{w43}',
  'braintree-token': 'access_token$production${l16}${h32}',
  'plaid-token': `access-sandbox-${UUID}`,
  'paddle-key': 'pdl_live_apikey_{l26}_{a22}_{a3}',
  'shopify-token': 'shpat_{h32}',
  'shippo-token': 'shippo_live_{h40}',
  'easypost-key': 'EZAK{a54}',
  'slack-token': 'xoxb-{d12}-{d13}-{a24}',
  'telegram-token': '{d10}:AA{w33}',
  'discord-token': 'M{a25}.{a6}.{w38}',
  'facebook-token': 'EAAB{a150}',
  'twitter-token': `${'A'.repeat(21)}M{a40}%3D{a50}`,
  'sendgrid-key': 'SG.{w22}.{w43}',
  'mailgun-key': 'key-{h32}',
  'mailchimp-key': '{h32}-us{d2}',
  'brevo-key': 'xkeysib-{h64}-{a16}',
  'resend-key': 're_{a8}_{a24}',
  'hubspot-token': `pat-na1-${UUID}`,
  'grafana-token': 'glsa_{a32}_{h8}',
  'sentry-token': 'sntryu_{h64}',
  'new-relic-key': 'NRAK-{U27}',
  'dynatrace-token': 'dt0c01.{U24}.{U64}',
  'posthog-key': 'phx_{a47}',
  'anthropic-key': 'sk-ant-api03-{w95}',
  'openai-key': 'sk-proj-{w120}',
  'hugging-face-token': 'hf_{a34}',
  'replicate-token': 'r8_{a37}',
  'groq-key': 'gsk_{a52}',
  'xai-key': 'xai-{a80}',
  'perplexity-key': 'pplx-{a48}',
  'langsmith-key': 'lsv2_pt_{h32}_{h10}',
  'linear-key': 'lin_api_{a40}',
  'notion-token': 'ntn_{d11}{a35}',
  'figma-token': 'figd_{w40}',
  'typeform-token': 'tfp_{a44}_{a14}',
  'salesforce-session': '00D{a12}!AQ{a90}',
  'cas-ticket': 'TGT-{d2}-{a50}',
  'mapbox-token': 'sk.eyJ{a70}.{w22}',
};
