// Pattern sources for the random part of a token, of at least `minLength` characters.
const matchAlnum = (minLength: number): string => `[A-Za-z\\d]{${minLength},}`;
const matchWordChars = (minLength: number): string => `[\\w-]{${minLength},}`;
const matchHex = (minLength: number): string => `[\\da-fA-F]{${minLength},}`;

/**
 * Pattern sources, by placeholder name, for credentials that are recognizable anywhere, most by a vendor prefix.
 * Publishable keys, such as Stripe's `pk_`, are public and are omitted.
 */
export const TOKEN_FORMATS: Readonly<Record<string, string>> = {
  'private-key':
    '-----BEGIN [A-Z\\d ]{0,20}PRIVATE KEY(?: BLOCK)?-----(?:[^-]|-(?!----)){16,20000}-----END [A-Z\\d ]{0,40}-----\\n?',
  // Clouds and hosting
  'aws-access-key': '(?:AKIA|ASIA|ABIA|ACCA)[A-Z\\d]{16}(?![A-Za-z\\d])',
  'aws-bedrock-key': 'ABSK[A-Za-z\\d+/]{100,}=*',
  'amazon-token': 'Atz[ar]\\|[\\w+/=-]{40,}',
  'alibaba-access-key': `LTAI${matchAlnum(16)}`,
  'google-api-key': `AIza${matchWordChars(30)}`,
  'google-access-token': `ya29\\.(?:[a-z]\\.)?${matchWordChars(20)}`,
  'google-refresh-token': `1//0${matchWordChars(40)}`,
  'google-client-secret': `GOCSPX-${matchWordChars(20)}`,
  'firebase-server-key': `AAAA[\\w-]{7}:APA91b${matchWordChars(100)}`,
  'azure-client-secret': '[\\w~.]{3}\\dQ~[\\w~.-]{31,34}',
  'digitalocean-token': `do[opr]_v1_${matchHex(40)}`,
  'heroku-token': `HRKU-${matchWordChars(30)}`,
  'fly-token': `fo1_${matchWordChars(40)}|fm2_[A-Za-z\\d+/]{80,}=*`,
  'netlify-token': `nf[pcoub]_${matchAlnum(30)}`,
  'render-key': `rnd_${matchAlnum(24)}`,
  'tailscale-key': `tskey-[a-z]+-${matchWordChars(20)}`,
  'pulumi-token': `pul-${matchHex(40)}`,
  'terraform-token': `[A-Za-z\\d]{14}\\.atlasv1\\.${matchWordChars(40)}`,
  // Code, builds and packages
  'github-token': `gh[pousr]_${matchAlnum(30)}|github_pat_\\w{30,}`,
  'gitlab-token': `gl(?:pat|oas|dt|rt|rtr|cbt|ptt|ft|imt|agent|soat|ffct|wt)-${matchWordChars(20)}(?:\\.\\w{2}\\.\\w{9})?`,
  'atlassian-token': 'AT[AC]TT3[\\w=-]{40,}',
  'bitbucket-password': `ATBB${matchAlnum(28)}`,
  'circleci-token': 'CCIP(?:AT|RJ)_\\w{40,}',
  'buildkite-token': `bk(?:ua|aa|ct)_${matchAlnum(40)}`,
  'npm-token': `npm_${matchAlnum(36)}`,
  'pypi-token': `pypi-Ag${matchWordChars(50)}`,
  'rubygems-key': `rubygems_${matchHex(48)}`,
  'nuget-key': 'oy2[a-z\\d]{43}',
  'docker-token': `dckr_[po]at_${matchWordChars(20)}`,
  'jfrog-key': `AKCp${matchAlnum(60)}`,
  'sonar-token': `sq[uap]_${matchHex(40)}`,
  'sourcegraph-token': 'sgp_\\w{40,}',
  'postman-key': `PMAK-${matchWordChars(40)}`,
  // Secret stores and data stores
  'vault-token': `hv[sbr]\\.${matchWordChars(24)}`,
  'doppler-token': `dp\\.(?:pt|st|sa|ct|scim|audit)\\.(?:[\\w-]{2,35}\\.)?${matchAlnum(40)}`,
  'onepassword-token': 'ops_eyJ[\\w+/-]{100,}=*',
  'age-key': 'AGE-SECRET-KEY-1[A-Z\\d]{58}',
  'databricks-token': `dapi${matchHex(32)}(?:-\\d)?`,
  'planetscale-secret': `pscale_(?:tkn|pw|oauth)_${matchWordChars(30)}`,
  'supabase-key': `sbp_${matchHex(40)}|sb_secret_${matchWordChars(20)}`,
  'pinecone-key': 'pcsk_\\w{40,}',
  'airtable-token': `pat[A-Za-z\\d]{14}\\.${matchHex(64)}`,
  'contentful-token': `CFPAT-${matchWordChars(40)}`,
  'dropbox-token': `sl\\.(?:u\\.)?${matchWordChars(100)}`,
  // Payments and shops
  'stripe-key': `[sr]k_(?:live|test)_${matchAlnum(16)}`,
  'webhook-secret': 'whsec_[A-Za-z\\d+/]{24,}=*',
  'square-token': `sq0(?:atp|csp)-${matchWordChars(22)}`,
  'braintree-token': `access_token\\$(?:production|sandbox)\\$[a-z\\d]{16}\\$${matchHex(32)}`,
  'plaid-token': 'access-(?:sandbox|development|production)-[\\da-f-]{36}',
  'paddle-key': 'pdl_(?:live|sdbx)_apikey_\\w{40,}',
  'shopify-token': `shp(?:at|ca|pa|ss)_${matchHex(32)}`,
  'shippo-token': `shippo_(?:live|test)_${matchHex(40)}`,
  'easypost-key': `EZ[AT]K${matchAlnum(54)}`,
  // Chat and mail
  'slack-token': `(?:xoxe\\.)?(?:xox[abceprs]|xapp)-${matchWordChars(16)}`,
  'telegram-token': `\\d{6,12}(?::|%3[Aa])(?:AA${matchWordChars(30)}|[\\w-]{35}(?![\\w-]))`,
  'discord-token': `[MNO][\\w-]{23,27}\\.[\\w-]{6}\\.${matchWordChars(27)}`,
  'facebook-token': `EAA[A-Za-z]${matchAlnum(80)}`,
  'twitter-token': 'A{21}[B-Za-z\\d][A-Za-z\\d%+/]{20,80}(?:%3D|=)[A-Za-z\\d]{40,}',
  'sendgrid-key': `SG\\.${matchWordChars(16)}\\.${matchWordChars(30)}`,
  'mailgun-key': 'key-[\\da-f]{32}(?![\\w-])',
  'mailchimp-key': '[\\da-f]{32}-us\\d{1,2}(?![\\w-])',
  'brevo-key': `x(?:key|smtp)sib-${matchWordChars(60)}`,
  'resend-key': `re_[A-Za-z\\d]{8}_${matchAlnum(24)}`,
  'hubspot-token': 'pat-(?:na|eu)\\d-[\\da-f-]{36}',
  // Monitoring
  'grafana-token': 'glsa_\\w{32,}|glc_[A-Za-z\\d+/]{32,}=*',
  'sentry-token': 'sntry[su]_[\\w+/=]{40,}',
  'new-relic-key': `NR(?:AK|II|IQ|AA)-${matchWordChars(27)}|${matchHex(32)}FFFFNRAL`,
  'dynatrace-token': 'dt0[a-z]\\d\\d\\.[A-Z\\d]{24}\\.[A-Z\\d]{64}',
  'posthog-key': `phx_${matchAlnum(40)}`,
  // AI models
  'anthropic-key': `sk-ant-${matchWordChars(32)}`,
  'openai-key': `sk-(?:(?:proj|svcacct|admin|or-v1)-${matchWordChars(32)}|${matchAlnum(32)})`,
  'hugging-face-token': `hf_${matchAlnum(34)}`,
  'replicate-token': `r8_${matchAlnum(37)}`,
  'groq-key': `gsk_${matchAlnum(48)}`,
  'xai-key': `xai-${matchAlnum(60)}`,
  'perplexity-key': `pplx-${matchAlnum(40)}`,
  'langsmith-key': 'lsv2_(?:pt|sk)_\\w{32,}',
  // Productivity and maps
  'linear-key': `lin_(?:api|oauth)_${matchAlnum(40)}`,
  'notion-token': `(?:ntn|secret)_${matchAlnum(43)}`,
  'figma-token': `fig[dur]_${matchWordChars(40)}`,
  'typeform-token': 'tfp_\\w{40,}',
  'salesforce-session': '00D[A-Za-z\\d]{12,15}![\\w.]{40,}',
  'cas-ticket': `[TP]GT-\\d+-${matchWordChars(30)}`,
  'mapbox-token': `[st]k\\.eyJ${matchWordChars(20)}\\.${matchWordChars(20)}`,
};

/**
 * Pattern sources for URLs with a credential in the path.
 * The group `value` is the credential, and `ids` the webhook's ids.
 */
export const PATH_FORMATS: Readonly<Record<string, string>> = {
  'slack-webhook': `/(?:services|workflows|triggers|commands|actions)/(?<ids>T[A-Z\\d]{2,14}/(?:[A-Z\\d]{3,20}/){1,2})(?<value>${matchAlnum(16)})`,
  'discord-webhook': `/webhooks/(?<ids>\\d{15,22}/)(?<value>${matchWordChars(30)})`,
  'teams-webhook': `/IncomingWebhook/(?<value>${matchHex(32)})`,
  'zapier-webhook': `/hooks/catch/(?<ids>\\d{3,12}/)(?<value>${matchAlnum(6)})`,
  'ifttt-key': `/with/key/(?<value>${matchWordChars(20)})`,
  'mattermost-webhook': '/hooks/(?<value>[a-z\\d]{26})(?![\\w-])',
  'lark-webhook': '/bot/v2/hook/(?<value>[\\da-f-]{36})',
  'pagerduty-key': `/integration/(?<value>${matchAlnum(32)})/enqueue`,
  'netlify-build-hook': `/build_hooks/(?<value>${matchHex(24)})`,
  'sumo-logic-source': '/receiver/v1/http/(?<value>[\\w=-]{40,})',
  'infura-key': `(?:\\.infura\\.io/(?:ws/)?|^/ws/)v3/(?<value>${matchHex(32)})`,
  'exchange-rate-key': `/v6/(?<value>[\\da-f]{24})/(?:latest|pair|enriched|history|codes|quota)\\b`,
  'alchemy-key': `\\.alchemy\\.com/v2/(?<value>${matchWordChars(20)})`,
  'telegram-token': `/bot(?<value>\\d{5,12}(?::|%3[Aa])${matchWordChars(20)})`,
};
